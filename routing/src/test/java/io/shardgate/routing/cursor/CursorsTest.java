package io.shardgate.routing.cursor;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.transaction.Sessions;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class CursorsTest {
    private static final long REMOTE_ID = 77;
    private static final Duration MINUTE = Duration.ofMinutes(1);

    private final Surroundings world = new Surroundings();
    private final Cursors cursors = new Cursors(world, world, (shard, version) -> Async.done(), 0);

    /** A clock that the test moves, and a shard that it answers for. */
    private static final class Surroundings implements Scheduler, Shards {
        final List<Long> killed = new ArrayList<>();
        final Deque<CompletableFuture<Doc>> getMores = new ArrayDeque<>();
        long nanos;

        @Override
        public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
            if (command.name().equals("killCursors")) {
                killed.addAll(command.body().require("cursors").asArray().map(Element::asLong));
                return completedFuture(Replies.OK);
            }
            assertThat(command.subject().asLong()).isEqualTo(REMOTE_ID);
            getMores.add(new CompletableFuture<>());
            return getMores.getLast();
        }

        @Override
        public long nanoTime() {
            return nanos;
        }

        @Override
        public Instant wallTime() {
            return Instant.EPOCH.plusNanos(nanos);
        }

        @Override
        public Runnable schedule(Duration delay, Runnable task) {
            throw new UnsupportedOperationException();
        }

        @Override
        public void connect(String name, String uri, Gate gate) {
            throw new UnsupportedOperationException();
        }

        @Override
        public void disconnect(String name) {
            throw new UnsupportedOperationException();
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            50799 | {}                            | {lsid: {id: 1}}
            50800 | {lsid: {id: 1}}               | {}
            50801 | {lsid: {id: 1}}               | {lsid: {id: 2}}
            50802 | {lsid: {id: 1}}               | {lsid: {id: 1}, txnNumber: 1}
            50803 | {lsid: {id: 1}, txnNumber: 1} | {lsid: {id: 1}}
            50804 | {lsid: {id: 1}, txnNumber: 1} | {lsid: {id: 1}, txnNumber: 2}
            347   | {apiVersion: '1'}             | {}
            347   | {apiVersion: '1'}             | {apiVersion: '1', apiStrict: true}
            2     | {}                            | {maxTimeMS: 5}
            2     | {}                            | {batchSize: -1}
            13    | {}                            | {collection: 'other'}
            """)
    void aRefusedGetMoreLeavesTheCursor(int code, String opening, String options) {
        long id = open(opening);
        assertRefused(id, options, code);
        assertThat(Replies.cursorId(read(id, opening))).isEqualTo(id);
    }

    @Test
    void aCursorServesOneGetMoreAtATime() {
        long id = open("{}");
        CompletableFuture<Doc> first = cursors.getMore(getMore(id, "{}"));
        assertRefused(id, "{}", 143);
        world.getMores.removeFirst().complete(reply(0));
        assertThat(Replies.cursorId(first.join())).isZero();
        assertRefused(id, "{}", 43);
        assertThat(world.killed).isEmpty();
    }

    @Test
    void anIdleCursorExpiresAndIsFreedOnItsShard() {
        long id = open("{}");
        for (int i = 0; i < 3; i++) {
            pass(Cursors.TIMEOUT.minus(MINUTE));
            read(id, "{}");
        }
        assertThat(world.killed).isEmpty();
        pass(Cursors.TIMEOUT.plus(MINUTE));
        assertThat(world.killed).containsExactly(REMOTE_ID);
        assertThat(cursors.count()).isZero();
        assertRefused(id, "{}", 43);
    }

    @Test
    void aCursorDoesNotExpireDuringAGetMore() {
        long id = open("{awaitData: true}");
        CompletableFuture<Doc> slow = cursors.getMore(getMore(id, "{maxTimeMS: 3600000}"));
        pass(Duration.ofHours(1));
        world.getMores.removeFirst().complete(reply(REMOTE_ID));
        assertThat(Replies.cursorId(slow.join())).isEqualTo(id);
        assertThat(world.killed).isEmpty();
        pass(Cursors.TIMEOUT.plus(MINUTE));
        assertThat(world.killed).containsExactly(REMOTE_ID);
    }

    @Test
    void aCursorWithoutTimeoutLivesWhileItsSessionIsRefreshed() {
        open("{noCursorTimeout: true, lsid: {id: 1}}");
        for (int i = 0; i < 3; i++) {
            pass(Sessions.TIMEOUT.minus(MINUTE));
            cursors.refresh(Doc.of("id", 1)::equals);
        }
        assertThat(world.killed).isEmpty();
        pass(Sessions.TIMEOUT.plus(MINUTE));
        assertThat(world.killed).containsExactly(REMOTE_ID);
    }

    private void pass(Duration time) {
        world.nanos += time.toNanos();
        cursors.expire();
    }

    private long open(String options) {
        Command find = Command.of("shop", Doc.of("find", "items").plus(Doc.parse(options)));
        return Replies.cursorId(cursors.adopt("shard0", find, reply(REMOTE_ID)));
    }

    private Doc read(long id, String options) {
        CompletableFuture<Doc> result = cursors.getMore(getMore(id, options));
        world.getMores.removeFirst().complete(reply(REMOTE_ID));
        return result.join();
    }

    private void assertRefused(long id, String options, int code) {
        assertThatThrownBy(() -> cursors.getMore(getMore(id, options)))
                .isInstanceOfSatisfying(
                        CommandException.class,
                        e -> assertThat(e.reply().number("code", 0)).isEqualTo(code));
    }

    private static Command getMore(long id, String options) {
        Doc given = Doc.parse(options);
        return Command.of(
                "shop", Doc.of("getMore", id).plus(given).with("collection", given.string("collection", "items")));
    }

    private static Doc reply(long id) {
        return Replies.ok(Doc.of("cursor", Doc.of("nextBatch", List.of(), "id", id, "ns", "shop.items")));
    }
}
