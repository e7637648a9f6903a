package io.shardgate.routing;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.UserId;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.Sessions;
import java.util.List;
import java.util.Objects;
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
                ? cluster.leases().responsiveShards()
                : cluster.maps().current().shardNames();
        return sessions.end(named).thenCompose(done -> toShards(command, shards));
    }

    /** A user's own sessions, except for the commands that kill anyone's, whose right has been checked. */
    private static Predicate<Doc> named(Command command) {
        List<Doc> listed = command.documents(command.name());
        UserId user = command.caller().user();
        Predicate<Doc> matches;
        if (command.name().startsWith("killAll")) {
            matches = session -> listed.isEmpty() || listed.stream().anyMatch(pattern -> fits(session, pattern));
        } else if (listed.isEmpty() && command.name().equals("killSessions")) {
            matches = session -> Objects.equals(UserId.in(session), user);
        } else {
            matches = listed.stream().map(each -> UserId.session(each, user)).collect(Collectors.toSet())::contains;
        }
        return session -> !session.isEmpty() && matches.test(session);
    }

    /** The router does not know a session's roles, so a pattern of those matches on the shards alone. */
    private static boolean fits(Doc session, Doc pattern) {
        UserId owner = UserId.in(session);
        if (pattern.has("lsid")) {
            return session.equals(UserId.session(pattern.doc("lsid"), UserId.in(pattern.doc("lsid"))));
        }
        if (pattern.has("user")) {
            return UserId.of(pattern.string("user"), pattern.string("db")).equals(owner);
        }
        return pattern.has("uid") ? Objects.equals(UserId.in(pattern), owner) : pattern.isEmpty();
    }

    private CompletableFuture<Doc> toShards(Command command, List<String> shards) {
        return Async.all(shards, shard -> cluster.background().call(shard, command))
                .thenApply(replies -> Replies.OK);
    }
}
