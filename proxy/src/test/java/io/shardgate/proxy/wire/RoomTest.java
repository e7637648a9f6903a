package io.shardgate.proxy.wire;

import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static org.assertj.core.api.Assertions.assertThat;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.embedded.EmbeddedChannel;
import io.shardgate.proxy.net.Budget;
import io.shardgate.proxy.net.Buffers;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;

/** How large messages from both sides share room for just one of them. */
class RoomTest {
    private static final int LENGTH = 1_000_000;
    private static final int PART = 100_000;
    private static final byte[] MESSAGE =
            concat(int32(LENGTH), int32(7), int32(0), int32(Wire.OP_MSG), new byte[LENGTH - 16]);

    private final Buffers buffers = new Buffers(2 * LENGTH);

    private static ByteBuf bytes(int from, int to) {
        return Unpooled.wrappedBuffer(MESSAGE, from, to - from);
    }

    private Inbox clientThatHasBegun() {
        Inbox inbox = new Inbox(buffers.requests(), Duration.ofMinutes(1), header -> null, Runnable::run, () -> {});
        inbox.add(bytes(0, PART));
        assertThat(inbox.next()).isNull();
        return inbox;
    }

    private static void assertCompletes(Inbox inbox) {
        inbox.add(bytes(PART, LENGTH));
        assertThat(inbox.next()).isInstanceOfSatisfying(Inbox.Received.class, received -> {
            assertThat(received.frame()).isEqualTo(bytes(0, LENGTH));
            received.frame().release();
        });
    }

    @Test
    void aRequestKeepsItsRoomUntilItHasEnded() {
        Inbox first = clientThatHasBegun();
        Inbox second = clientThatHasBegun();
        assertCompletes(first);
        assertThat(second.wantsBytes()).isFalse();
        first.ended();
        assertCompletes(second);
    }

    @Test
    void aStalledRequestLosesItsRoomOnlyToOneThatWaitsAndMayBeSentAgain() {
        Inbox stalled = clientThatHasBegun();
        for (int second = 0; second < 30; second++) {
            stalled.tick();
            assertThat(stalled.next()).isNull();
        }
        Inbox waiting = clientThatHasBegun();
        stalled.tick();
        assertThat(stalled.next()).isInstanceOf(Inbox.Refused.class);
        assertCompletes(waiting);
        waiting.ended();
        stalled.add(bytes(PART, LENGTH));
        stalled.add(bytes(0, PART));
        assertThat(stalled.next()).isNull();
        assertCompletes(stalled);
    }

    @Test
    void aRequestWaitsTenSecondsForRoom() {
        buffers.requests().take(LENGTH);
        Inbox inbox = clientThatHasBegun();
        for (int second = 1; second < 10; second++) {
            inbox.tick();
            assertThat(inbox.next()).isNull();
        }
        inbox.tick();
        assertThat(inbox.next()).isEqualTo(new Inbox.Refused(new Header(LENGTH, 7, 0, false, false), null));
        assertThat(buffers.requests().hasWaiters()).isFalse();
    }

    private EmbeddedChannel shardThatHasBegun() {
        EmbeddedChannel channel = new EmbeddedChannel(new FrameDecoder(Unpooled::buffer));
        channel.freezeTime();
        channel.attr(Buffers.KEY).set(buffers);
        channel.writeInbound(bytes(0, PART));
        return channel;
    }

    private static void pass(int seconds, EmbeddedChannel channel) {
        for (int second = 0; second < seconds; second++) {
            channel.advanceTimeBy(1, TimeUnit.SECONDS);
            channel.runPendingTasks();
        }
    }

    private static void assertCompletes(EmbeddedChannel channel) {
        assertThat(channel.config().isAutoRead()).isTrue();
        channel.writeInbound(bytes(PART, LENGTH));
        ByteBuf frame = channel.readInbound();
        assertThat(frame).isEqualTo(bytes(0, LENGTH));
        frame.release();
    }

    @Test
    void aShardThatFreezesInMidReplyDoesNotHoldUpAnother() {
        EmbeddedChannel frozen = shardThatHasBegun();
        EmbeddedChannel other = shardThatHasBegun();
        assertThat(other.config().isAutoRead()).isFalse();
        pass(2, frozen);
        other.runPendingTasks();
        assertCompletes(other);
        assertCompletes(frozen);
        assertThat(buffers.used()).isZero();
    }

    @Test
    void aReplyLeavesItsShardEvenIfClientsKeepAllTheRoom() {
        Budget.Claim unread = buffers.replies().take(LENGTH);
        EmbeddedChannel shard = shardThatHasBegun();
        pass(2, shard);
        assertThat(shard.config().isAutoRead()).isFalse();
        pass(1, shard);
        assertCompletes(shard);
        unread.release();
        assertThat(buffers.used()).isZero();
    }
}
