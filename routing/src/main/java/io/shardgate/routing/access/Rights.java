package io.shardgate.routing.access;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Holds a user's commands to the rights that the shards give it. Without authentication everything is allowed. */
public record Rights(Cluster cluster) {
    private static final Command ASK = Command.admin(Doc.of("connectionStatus", 1, "showPrivileges", true));

    /** Fails with 13 if the command needs a right that no shard would get to check. */
    public CompletableFuture<Void> check(Command command) {
        List<Need> needs = command.caller().user() == null
                ? List.of()
                : Needs.of(command, cluster.maps().current());
        return needs.isEmpty()
                ? Async.done()
                : of(command.caller())
                        .thenAccept(privileges -> needs.forEach(need -> require(command, need, privileges)));
    }

    /** The user's names and roles, as a shard has them. */
    public CompletableFuture<Doc> status(Command connectionStatus) {
        return cluster.background().call(shards().get(0), connectionStatus).thenApply(reply -> reply.only("authInfo"));
    }

    /** The reply to listDatabases, less the databases that the user may not know of. */
    public CompletableFuture<Doc> narrow(Command listDatabases, Doc reply) {
        if (listDatabases.caller().user() == null) {
            return completedFuture(reply);
        }
        return of(listDatabases.caller()).thenApply(privileges -> {
            Need all = Need.onCluster("listDatabases");
            if (!listDatabases.body().flag("authorizedDatabases", !all.isMet().test(privileges))) {
                require(listDatabases, all, privileges);
                return reply;
            }
            List<Doc> visible = reply.docs("databases").stream()
                    .filter(each -> privileges.touches(each.string("name")))
                    .toList();
            long total = visible.stream()
                    .mapToLong(each -> each.number("sizeOnDisk", 0))
                    .sum();
            Doc narrowed = reply.with("databases", visible);
            return reply.has("totalSize")
                    ? narrowed.with("totalSize", total).with("totalSizeMb", total >> 20)
                    : narrowed;
        });
    }

    private CompletableFuture<Privileges> of(Caller caller) {
        return Async.all(
                        shards(),
                        shard -> cluster.background()
                                .call(shard, ASK.by(caller))
                                .thenApply(reply -> reply.doc("authInfo").docs("authenticatedUserPrivileges")))
                .thenApply(Privileges::new);
    }

    /** A shard that is down has no say, so that it holds up only what needs it. */
    private List<String> shards() {
        List<String> live = cluster.leases().responsiveShards();
        if (cluster.maps().current().shards().isEmpty()) {
            throw ErrorCode.UNAUTHORIZED.error(
                    "users have their rights from the shards, so the first must be added with --shard");
        }
        if (live.isEmpty()) {
            return List.of(Cluster.firstShard(cluster.maps().current()));
        }
        return live;
    }

    private static void require(Command command, Need need, Privileges privileges) {
        if (!need.isMet().test(privileges)) {
            throw ErrorCode.UNAUTHORIZED.error("not authorized to run " + command.name() + ": it needs "
                    + need.description() + ", on every shard");
        }
    }
}
