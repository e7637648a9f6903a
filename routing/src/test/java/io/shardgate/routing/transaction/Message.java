package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import java.util.concurrent.CompletableFuture;

/** A router's command on its way to a shard. A fault changes its fields before it leaves. */
final class Message {
    final SimulatedRouter router;
    final FakeReplicaSet shard;
    Command command;

    /** Given in place of the shard's reply, unless null. */
    Doc reply;

    boolean arrives = true;
    CompletableFuture<?> held = Async.done();

    /** Runs when the shard has done the work, before a majority has it. */
    Runnable afterwards = () -> {};

    Message(SimulatedRouter router, FakeReplicaSet shard, Command command) {
        this.router = router;
        this.shard = shard;
        this.command = command;
    }

    boolean is(String name, String collection) {
        return command.name().equals(name) && command.subject().isIdentical(Element.of(collection));
    }

    boolean is(String name) {
        return command.name().equals(name);
    }

    /** Pretends that the shard has done it. */
    void swallow() {
        arrives = false;
        reply = Replies.OK;
    }

    /** Whether it is what a sweep sends when there is nothing to do. Such messages do not count as steps. */
    boolean isRoutine() {
        Doc filter = command.body().doc("filter");
        return is("aggregate")
                || is("delete", Intent.MARKERS)
                || (is("find", Intent.COLLECTION) && filter.isEmpty())
                || (is("find", Decision.COLLECTION) && filter.has("committed"));
    }

    @Override
    public String toString() {
        Element subject = command.subject();
        return router.id + " > " + shard.name + " " + command.name()
                + (subject.isString() ? " " + subject.asString() : "");
    }
}
