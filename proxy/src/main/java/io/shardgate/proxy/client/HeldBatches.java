package io.shardgate.proxy.client;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Buffers;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Shards;
import java.lang.ref.Reference;
import java.lang.ref.ReferenceQueue;
import java.lang.ref.WeakReference;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * Keeps the shards' batches that clients' reads merge from filling the heap. Any document of a batch keeps all of it
 * alive, wherever that document has gone, so only the collector knows when it is free. As the JDK does for direct
 * buffers, it is asked before anything is refused.
 */
public final class HeldBatches extends ForwardingShards {
    /** Batches up to this size have some room of their own, so that huge ones do not crowd out ordinary reads. */
    private static final int MODEST = 1 << 20;

    private final Map<Reference<ByteBuffer>, Integer> sizes = new HashMap<>();
    private final ReferenceQueue<ByteBuffer> freed = new ReferenceQueue<>();
    private final long capacity = Runtime.getRuntime().maxMemory() / 8 * 3;
    private final Metrics metrics;
    private long held;
    private long nextCollection = System.nanoTime();

    public HeldBatches(Shards real, Metrics metrics) {
        super(real);
        this.metrics = metrics;
    }

    @Override
    public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
        CompletableFuture<Doc> sent = super.send(shard, command, lane);
        if (lane != Lane.REQUEST || !command.onlyReads() || command.caller().connectionId() == 0) {
            return sent;
        }
        return sent.thenApply(reply -> {
            // Change streams have a budget of their own.
            if (reply.size() <= Buffers.SMALL || reply.doc("cursor").has("postBatchResumeToken") || admit(reply)) {
                return reply;
            }
            if (Replies.cursorId(reply) != 0) {
                RemoteCursor.of(shard, reply, command).kill(this);
            }
            metrics.refused("heap");
            return Refusals.outOfMemory("the router's heap has no room for a batch from shard " + shard
                    + "; try again, use a smaller batchSize, or give the router more memory");
        });
    }

    private synchronized boolean admit(Doc reply) {
        int size = reply.size();
        long most = size <= MODEST ? capacity + capacity / 8 : capacity;
        for (Reference<?> gone = freed.poll(); gone != null; gone = freed.poll()) {
            Integer bytes = sizes.remove(gone);
            held -= bytes == null ? 0 : bytes;
        }
        if (held + size > most && System.nanoTime() - nextCollection >= 0) {
            long started = System.nanoTime();
            System.gc();
            sizes.keySet().removeIf(batch -> batch.refersTo(null));
            held = sizes.values().stream().mapToLong(Integer::longValue).sum();
            long ended = System.nanoTime();
            // One that did not help is not repeated at once.
            nextCollection =
                    held + size <= most ? ended : ended + Math.min(4 * (ended - started), TimeUnit.SECONDS.toNanos(5));
        }
        if (held + size > most) {
            return false;
        }
        held += size;
        sizes.put(new WeakReference<>(reply.buffer(), freed), size);
        return true;
    }
}
