package io.shardgate.proxy.wire;

import static org.assertj.core.api.Assertions.assertThat;

import com.code_intelligence.jazzer.junit.FuzzTest;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.shardgate.bson.BsonCheck;
import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Budget;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

class WireFuzzTest {
    private static final int LARGEST = 100_000;

    /** Any bytes give commands and refusals, the same however they are cut, and leave nothing held. */
    @FuzzTest(maxDuration = "30s")
    void decode(byte[] stream) {
        assertThat(read(stream, 7)).isEqualTo(read(stream, Math.max(1, stream.length)));
    }

    private static List<Object> read(byte[] stream, int chunkSize) {
        Budget budget = new Budget(LARGEST);
        Inbox inbox = new Inbox(
                budget,
                Duration.ofMinutes(1),
                header -> header.length() + header.inflated() > LARGEST ? Doc.EMPTY : null,
                Runnable::run,
                () -> {});
        List<Object> outcomes = new ArrayList<>();
        List<ByteBuf> chunks = new ArrayList<>();
        try {
            for (int at = 0; at < stream.length; at += chunkSize) {
                ByteBuf chunk = Unpooled.wrappedBuffer(stream, at, Math.min(chunkSize, stream.length - at));
                chunks.add(chunk);
                inbox.add(chunk);
                for (Inbox.Item item = inbox.next(); item != null; item = inbox.next()) {
                    outcomes.add(item instanceof Inbox.Received received ? outcome(received) : item);
                    inbox.ended();
                }
            }
        } catch (ProtocolException e) {
            outcomes.add(e.getMessage());
        }
        inbox.clear();
        assertThat(budget.used()).isZero();
        assertThat(chunks).allMatch(chunk -> chunk.refCnt() == 0);
        return outcomes;
    }

    private static Object outcome(Inbox.Received received) {
        try {
            Command command = received.request()
                    .command(Caller.ROUTER, BsonCheck.MAX_DEPTH)
                    .copy();
            return List.of(command.body(), command.sequences());
        } catch (CommandException | BsonShapeException refused) {
            return refused.getMessage();
        } finally {
            received.frame().release();
        }
    }
}
