package io.shardgate.routing;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.Sessions;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** The commands that start, refresh, end and kill sessions: on this router, and then on the shards. */
final class SessionCommands {
    private final Cluster cluster;
    private final Cursors cursors;
    private final Sessions sessions;

    SessionCommands(Cluster cluster, Cursors cursors, Sessions sessions) {
        this.cluster = cluster;
        this.cursors = cursors;
        this.sessions = sessions;
    }

    static Doc start() {
        return Replies.ok(
                Doc.of("id", Doc.of("id", UUID.randomUUID()), "timeoutMinutes", (int) Sessions.TIMEOUT.toMinutes()));
    }

    CompletableFuture<Doc> refresh(Command command) {
        cursors.refresh(named(command));
        return toShards(command, cluster.maps().current().shardNames());
    }

    CompletableFuture<Doc> end(Command command) {
        Predicate<Doc> named = named(command);
        cursors.killIn(named);
        // Drivers send endSessions as they close, and must not wait for a shard that is down.
        List<String> shards = command.name().equals("endSessions")
                ? cluster.leases().liveShards()
                : cluster.maps().current().shardNames();
        return sessions.end(named).thenCompose(done -> toShards(command, shards));
    }

    /** An empty list or pattern makes a kill match every session. Without users, others match only by session id. */
    private static Predicate<Doc> named(Command command) {
        List<Doc> listed = command.documents(command.name());
        if ((listed.isEmpty() && command.name().startsWith("kill"))
                || (command.name().equals("killAllSessionsByPattern")
                        && listed.stream().anyMatch(Doc::isEmpty))) {
            return session -> !session.isEmpty();
        }
        Set<Doc> ids = listed.stream()
                .map(each -> (each.has("lsid") ? each.doc("lsid") : each).only("id"))
                .collect(Collectors.toSet());
        return session -> !session.isEmpty() && ids.contains(session);
    }

    private CompletableFuture<Doc> toShards(Command command, List<String> shards) {
        return Async.all(shards, shard -> cluster.background().call(shard, command))
                .thenApply(replies -> Replies.OK);
    }
}
