package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Budget;
import io.shardgate.proxy.net.Buffers;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Cuts a client's byte stream into requests, one at a time. A large one claims its room only once its first part has
 * really come, and one that is refused is skipped without being kept. It belongs to the connection's loop.
 */
public final class Inbox {
    public sealed interface Item {}

    /** The receiver takes over the frame, which is never compressed and in which the request lies. */
    public record Received(
            Request request, ByteBuf frame, @Nullable Compressor compressor) implements Item {}

    /** A message that was not read. It has no reply if the reason is a lack of room. */
    public record Refused(Header header, @Nullable Doc reply) implements Item {}

    private static final int PATIENCE_SECONDS = 10;

    /** While others wait for its room, a message must bring this much in this time. */
    private static final int LEAST_PROGRESS = 256 * 1024;

    private static final int PROGRESS_SECONDS = 2;

    /** More than this piles up only when a client hangs up, as all that it has sent is then read at once. */
    private static final int FREE_BACKLOG = 256 * 1024;

    private final Chunks chunks = new Chunks();
    private final List<Budget.Claim> backlog = new ArrayList<>(0);
    private final Budget budget;
    private final Duration stall;
    private final Function<Header, @Nullable Doc> screen;
    private final Executor loop;
    private final Runnable onRoom;

    private @Nullable Header header;
    private Budget.@Nullable Claim claim;
    private long toSkip;
    private boolean overdue;
    private int secondsSilent;
    private int secondsWaited;
    private int secondsSlow;
    private long progress;

    /**
     * @param screen gives the error for a message that is not to be read
     * @param onRoom runs on the loop when {@link #next} may have more to give without more bytes
     */
    public Inbox(
            Budget budget, Duration stall, Function<Header, @Nullable Doc> screen, Executor loop, Runnable onRoom) {
        this.budget = budget;
        this.stall = stall;
        this.screen = screen;
        this.loop = loop;
        this.onRoom = onRoom;
    }

    /** Takes over the bytes, even if it throws {@link ProtocolException}. */
    public void add(ByteBuf chunk) {
        int size = chunk.readableBytes();
        secondsSilent = 0;
        progress += size;
        chunks.add(chunk);
        if (chunks.unread() - size > FREE_BACKLOG) {
            Budget.Claim room = budget.tryTake(size);
            if (room == null) {
                throw new ProtocolException("there is no room for the requests that it has sent ahead");
            }
            backlog.add(room);
        }
    }

    /** The next request, or null for now. The one before must have ended. Throws {@link ProtocolException}. */
    public @Nullable Item next() {
        if (header == null) {
            release();
            toSkip = toSkip == 0 ? 0 : chunks.skip(toSkip);
            header = readHeader();
            if (header == null) {
                return null;
            }
            Doc refusal = screen.apply(header);
            if (refusal != null) {
                return refuse(header, refusal);
            }
        }
        if (overdue) {
            return refuse(header, null);
        }
        ByteBuf frame = hasRoom(header) ? chunks.take(header.length()) : null;
        if (frame == null) {
            return null;
        }
        // If this throws, the room still belongs to a message in hand, which clear() frees.
        Received received = open(frame);
        header = null;
        return received;
    }

    /** Frees the room of the request that was given last. */
    public void ended() {
        if (header == null) {
            release();
        }
    }

    /** Whether to read from the socket. */
    public boolean wantsBytes() {
        return chunks.unread() == 0 && !isWaiting();
    }

    /** Whether a message has begun and not ended, so that {@link #tick} is due. */
    public boolean isInMessage() {
        return toSkip > 0 || header != null || chunks.size() > chunks.unread();
    }

    /** Whether it may yet give a request with no more bytes. */
    public boolean hasMore() {
        return chunks.unread() > 0 || (header != null && chunks.size() >= header.length());
    }

    /** Notes that a second has passed; {@link #next} should follow. Throws {@link ProtocolException} after a stall. */
    public void tick() {
        if (isWaiting()) {
            overdue = ++secondsWaited >= PATIENCE_SECONDS;
            return;
        }
        if (wantsBytes() && ++secondsSilent > stall.toSeconds()) {
            throw new ProtocolException("it sent part of a message, then nothing for " + stall.toSeconds() + " s");
        }
        if (claim != null && header != null) {
            secondsSlow = progress >= LEAST_PROGRESS ? 0 : secondsSlow + 1;
            progress = secondsSlow == 0 ? 0 : progress;
            overdue = secondsSlow >= PROGRESS_SECONDS && budget.hasWaiters();
        }
    }

    /** Drops all that it holds, but for the room of a request that is running. */
    public void clear() {
        chunks.clear();
        toSkip = 0;
        if (header != null) {
            header = null;
            release();
        }
        releaseBacklog();
    }

    private @Nullable Header readHeader() {
        ByteBuf start = chunks.peek(4);
        start = start == null ? null : chunks.peek(Math.min(Header.length(start), Header.SIZE));
        return start == null ? null : Header.read(start);
    }

    private boolean hasRoom(Header message) {
        long bytes = (long) message.length() + message.inflated();
        if (bytes <= Buffers.SMALL) {
            return true;
        }
        if (claim == null) {
            if (chunks.peek(Math.min(message.length(), Buffers.SMALL)) == null) {
                return false;
            }
            // It must not wait for room that its own bytes hold.
            releaseBacklog();
            claim = budget.ask(bytes, loop, onRoom);
            secondsWaited = 0;
            secondsSlow = 0;
            progress = 0;
        }
        return claim.isGranted();
    }

    private boolean isWaiting() {
        return claim != null && !claim.isGranted();
    }

    private Refused refuse(Header message, @Nullable Doc reply) {
        toSkip = chunks.skip(message.length());
        header = null;
        release();
        return new Refused(message, reply);
    }

    private static Received open(ByteBuf received) {
        ByteBuf frame = received;
        try {
            Compressor compressor = Compression.of(received);
            if (compressor != null) {
                frame = Compression.inflate(compressor, received);
                received.release();
            }
            return new Received(new Request(frame), frame, compressor);
        } catch (RuntimeException | OutOfMemoryError e) {
            frame.release();
            throw e;
        }
    }

    private void release() {
        overdue = false;
        if (claim != null) {
            claim.release();
            claim = null;
        }
        if (chunks.unread() == 0) {
            releaseBacklog();
        }
    }

    private void releaseBacklog() {
        if (!backlog.isEmpty()) {
            backlog.forEach(Budget.Claim::release);
            backlog.clear();
        }
    }
}
