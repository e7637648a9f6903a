package io.shardgate.proxy.move;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.routing.transaction.Recovery;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;

/** A move that is held where its recipient has every copy, or where its donor still has every document. */
final class Stall implements AutoCloseable {
    private final Valve valve = new Valve();
    private final TestRouter router = new TestRouter(TestCluster.map(), Map.of(), valve);
    private final Twin twin;
    private final Valve.Rule beforeSwitch;
    private final Valve.Rule beforeDelete;
    private final CompletableFuture<?> move;

    /** {@code range} has the bounds and the recipient, as moveRange takes them. */
    Stall(Twin twin, String range) {
        this.twin = twin;
        // Nothing follows the donor's stream before the copy has ended.
        beforeSwitch = valve.hold((shard, command) -> command.hasStage("$changeStream"));
        AtomicBoolean switched = new AtomicBoolean();
        beforeDelete = valve.hold((shard, command) -> {
            boolean claim = command.name().equals("update")
                    && command.subject().asString().equals(Recovery.MOVES)
                    && !command.isInTransaction();
            return claim && !shard.equals(Doc.parse("{" + range + "}").string("toShard")) && !switched.getAndSet(true);
        });
        move = Background.start(
                () -> router.admin("{moveRange: '%s', %s, waitForDelete: true}", twin.namespace(), range));
        awaitHeld(beforeSwitch);
    }

    /** Lets it switch. */
    void untilCleanUp() {
        beforeSwitch.open();
        awaitHeld(beforeDelete);
    }

    /** Lets it try to switch, and waits until it has done so or given way. */
    void untilASwitchHasEnded() {
        beforeSwitch.open();
        TwoShards.eventually().until(() -> router.metric("shardgate_move_pauses_total") > 0);
    }

    private void awaitHeld(Valve.Rule rule) {
        try {
            rule.awaitCaught(1);
        } catch (RuntimeException e) {
            move.getNow(null);
            throw e;
        }
    }

    void finish() {
        valve.open();
        move.join();
        twin.assertPlaced();
    }

    @Override
    public void close() {
        try {
            finish();
        } finally {
            router.close();
        }
    }
}
