package io.shardgate.proxy.pool;

import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.security.Credential;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.ShardLogin;
import io.shardgate.routing.access.Privileges;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.UserId;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** What a new connection does before it takes commands: the handshake and, if the shards have users, the login. */
record Greeting(Command handshake, Security security) {
    private static final Command PRIVILEGES = Command.admin(Doc.of("connectionStatus", 1, "showPrivileges", true));

    /** Says whether the connection may pass on the router's cluster time, which is not signed. */
    CompletableFuture<Boolean> run(ShardConnection connection, String shard, @Nullable UserId user) {
        Function<Command, CompletableFuture<Doc>> send = command -> {
            CompletableFuture<Doc> reply = new CompletableFuture<>();
            connection.send(new CopyingExchange(command, reply::complete));
            return reply;
        };
        if (!security.requiresLogin()) {
            return send.apply(handshake).thenApply(reply -> Replies.isOk(Replies.check(reply)));
        }
        Credential credential = security.onShards(user);
        if (credential == null) {
            return failedFuture(ErrorCode.AUTHENTICATION_FAILED.error("the user is no longer in the router's config"));
        }
        return new ShardLogin(
                        credential,
                        command -> send.apply(command).thenApply(reply -> checkEnforced(shard, command, reply)))
                .run(handshake)
                .thenCompose(done -> send.apply(PRIVILEGES))
                .handle((reply, failure) -> {
                    Doc outcome = failure == null ? reply : Replies.of(failure);
                    if (ErrorCode.AUTHENTICATION_FAILED.isIn(outcome)) {
                        throw ErrorCode.AUTHENTICATION_FAILED.error("shard " + shard + " does not know the user "
                                + credential + " with the password in the router's config");
                    }
                    List<Doc> privileges =
                            Replies.check(outcome).doc("authInfo").docs("authenticatedUserPrivileges");
                    boolean advances = new Privileges(List.of(privileges)).allowsOnCluster("advanceClusterTime");
                    if (user == null && !advances) {
                        throw ErrorCode.AUTHENTICATION_FAILED.error("the router's account " + credential
                                + " needs the action advanceClusterTime on shard " + shard);
                    }
                    return advances;
                });
    }

    /**
     * Without access control a login works but counts for nothing, and all users' sessions are one. Such a server gives itself
     * away by not signing the time that it tells a stranger.
     */
    private Doc checkEnforced(String shard, Command command, Doc reply) {
        if (command.name().equals(handshake.name())
                && reply.doc("$clusterTime").doc("signature").number("keyId", -1) == 0) {
            throw ErrorCode.UNAUTHORIZED.error(
                    "shard " + shard + " has access control off, so it would not enforce the users' roles");
        }
        return reply;
    }
}
