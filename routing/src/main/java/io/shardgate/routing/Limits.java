package io.shardgate.routing;

import io.shardgate.bson.BsonCheck;
import java.time.Duration;

/**
 * How much of its resources the router lets clients use.
 *
 * @param threads for the event loops, which serve all requests
 * @param messageBytes for a request as it is sent
 * @param inflatedBytes for what a compressed request holds
 * @param nesting for the levels of documents and arrays within a request's document
 * @param waitingRequests for those that wait for one shard's primary or connections
 * @param bufferedBytes for the requests and replies of all clients together
 * @param streamBytes for the events that change streams have read ahead of their consumers
 * @param stall how long a client may be silent in the middle of a message
 * @param drain how long a router that is stopping waits for its clients
 * @param slow how long a request may take without being logged
 */
public record Limits(
        int threads,
        int messageBytes,
        int inflatedBytes,
        int nesting,
        int connections,
        int cursors,
        int waitingRequests,
        long bufferedBytes,
        long streamBytes,
        Duration stall,
        Duration drain,
        Duration slow) {
    /** The largest message that mongod takes or sends. */
    public static final int LARGEST_MESSAGE = 48_000_000;

    private static final long HEAP = Runtime.getRuntime().maxMemory();

    public static final Limits DEFAULT = new Limits(
            // The kernel, the collector and the compiler need a core too, and fewer loops do more at each waking.
            Math.max(1, Runtime.getRuntime().availableProcessors() - 1),
            LARGEST_MESSAGE,
            LARGEST_MESSAGE,
            BsonCheck.MAX_DEPTH,
            (int) Math.min(20_000, HEAP / (20 * 1024)),
            100_000,
            10_000,
            HEAP / 8 * 3,
            HEAP / 8,
            Duration.ofSeconds(60),
            Duration.ofSeconds(15),
            Duration.ofMillis(100));

    public Builder toBuilder() {
        return new Builder(this);
    }

    /** Changes some limits and keeps the others. */
    public static final class Builder {
        private int threads;
        private int messageBytes;
        private int inflatedBytes;
        private int nesting;
        private int connections;
        private int cursors;
        private int waitingRequests;
        private long bufferedBytes;
        private long streamBytes;
        private Duration stall;
        private Duration drain;
        private Duration slow;

        private Builder(Limits from) {
            threads = from.threads;
            messageBytes = from.messageBytes;
            inflatedBytes = from.inflatedBytes;
            nesting = from.nesting;
            connections = from.connections;
            cursors = from.cursors;
            waitingRequests = from.waitingRequests;
            bufferedBytes = from.bufferedBytes;
            streamBytes = from.streamBytes;
            stall = from.stall;
            drain = from.drain;
            slow = from.slow;
        }

        public Builder threads(int value) {
            threads = value;
            return this;
        }

        public Builder messageBytes(int value) {
            messageBytes = value;
            return this;
        }

        public Builder inflatedBytes(int value) {
            inflatedBytes = value;
            return this;
        }

        public Builder nesting(int value) {
            nesting = value;
            return this;
        }

        public Builder connections(int value) {
            connections = value;
            return this;
        }

        public Builder cursors(int value) {
            cursors = value;
            return this;
        }

        public Builder waitingRequests(int value) {
            waitingRequests = value;
            return this;
        }

        public Builder bufferedBytes(long value) {
            bufferedBytes = value;
            return this;
        }

        public Builder streamBytes(long value) {
            streamBytes = value;
            return this;
        }

        public Builder stall(Duration value) {
            stall = value;
            return this;
        }

        public Builder drain(Duration value) {
            drain = value;
            return this;
        }

        public Builder slow(Duration value) {
            slow = value;
            return this;
        }

        public Limits build() {
            return new Limits(
                    threads,
                    messageBytes,
                    inflatedBytes,
                    nesting,
                    connections,
                    cursors,
                    waitingRequests,
                    bufferedBytes,
                    streamBytes,
                    stall,
                    drain,
                    slow);
        }
    }
}
