package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.Namespace;
import java.util.List;

/**
 * A cursor on a shard. It holds copies only, so it may outlive the reply that it came from.
 *
 * @param context the session and API fields that every getMore must repeat
 * @param caller who opened it
 */
public record RemoteCursor(String shard, long id, Namespace namespace, Doc context, Caller caller) {
    public static RemoteCursor of(String shard, Doc reply, Command opening) {
        return new RemoteCursor(
                shard,
                Replies.cursorId(reply),
                Namespace.parse(reply.doc("cursor").string("ns")),
                contextOf(opening),
                opening.caller());
    }

    public static Doc contextOf(Command command) {
        return command.body()
                .only("lsid", "txnNumber", "autocommit", "apiVersion", "apiStrict", "apiDeprecationErrors");
    }

    public Command getMore(Doc options) {
        return command(
                Doc.of("getMore", id, "collection", namespace.collection()).plus(options));
    }

    /** Frees the cursor without waiting. If that fails, the shard expires it. */
    public void kill(Shards shards) {
        if (id != 0) {
            Doc body = Doc.of("killCursors", namespace.collection(), "cursors", List.of(id));
            shards.send(shard, Command.of(namespace.database(), body).by(caller), Lane.BACKGROUND);
        }
    }

    private Command command(Doc body) {
        return Command.of(namespace.database(), body.plus(context)).by(caller);
    }
}
