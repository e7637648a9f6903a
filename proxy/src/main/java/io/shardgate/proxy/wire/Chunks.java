package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/** The bytes that a connection has received. Memory grows as they arrive, not as lengths are announced. */
final class Chunks {
    private static final int GROWTH = 4;

    private final Deque<ByteBuf> unread = new ArrayDeque<>(2);

    /** The start of a message that no one chunk holds. */
    private @Nullable ByteBuf joined;

    private long unreadBytes;

    void add(ByteBuf chunk) {
        unreadBytes += chunk.readableBytes();
        unread.add(chunk);
        dropIfRead();
    }

    /** The bytes that have not been looked at. */
    long unread() {
        return unreadBytes;
    }

    long size() {
        return unreadBytes + (joined == null ? 0 : joined.readableBytes());
    }

    /** A buffer that has the next so many bytes from its reader index on; null until they have come. */
    @Nullable
    ByteBuf peek(int count) {
        ByteBuf first = unread.peekFirst();
        if (joined == null) {
            if (first == null || first.readableBytes() >= count) {
                return first;
            }
            joined = first.alloc().ioBuffer(first.readableBytes());
        }
        while (joined.readableBytes() < count && !unread.isEmpty()) {
            ByteBuf chunk = unread.getFirst();
            int moved = Math.min(chunk.readableBytes(), count - joined.readableBytes());
            if (joined.writableBytes() < moved) {
                joined.capacity(Math.min(count, Math.max(joined.writerIndex() + moved, joined.capacity() * GROWTH)));
            }
            joined.writeBytes(chunk, moved);
            unreadBytes -= moved;
            dropIfRead();
        }
        return joined.readableBytes() >= count ? joined : null;
    }

    /** Has a message of a trusted length joined in memory that is taken at once, which spares the copies of growing. */
    void reserve(int length, IntFunction<ByteBuf> memory) {
        ByteBuf first = unread.peekFirst();
        if (joined == null && first != null && first.readableBytes() < length) {
            joined = memory.apply(length);
        }
    }

    /** Hands over the next message, of which no peek has seen past the end; null until it is whole. */
    @Nullable
    ByteBuf take(int length) {
        ByteBuf whole = peek(length);
        if (whole == null || joined != null) {
            joined = whole == null ? joined : null;
            return whole;
        }
        unreadBytes -= length;
        if (whole.readerIndex() == 0 && whole.readableBytes() == length) {
            return unread.removeFirst();
        }
        ByteBuf message = whole.readRetainedSlice(length);
        dropIfRead();
        return message;
    }

    /** Drops what has come of so many bytes, no fewer than were peeked at, and says how many are still to come. */
    long skip(long count) {
        long left = count;
        if (joined != null) {
            left -= joined.readableBytes();
            joined.release();
            joined = null;
        }
        while (left > 0 && !unread.isEmpty()) {
            int skipped = (int) Math.min(left, unread.getFirst().readableBytes());
            unread.getFirst().skipBytes(skipped);
            unreadBytes -= skipped;
            left -= skipped;
            dropIfRead();
        }
        return left;
    }

    void clear() {
        skip(size());
    }

    private void dropIfRead() {
        while (!unread.isEmpty() && !unread.getFirst().isReadable()) {
            unread.removeFirst().release();
        }
    }
}
