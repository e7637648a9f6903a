package io.shardgate.proxy.security;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import java.security.MessageDigest;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** The client's side of SCRAM, on one connection. */
public final class ShardLogin {
    /** Fewer would make the proof, which the server sees, a cheap way to the password. */
    private static final int MIN_ITERATIONS = 4096;

    private final Credential credential;
    private final Function<Command, CompletableFuture<Doc>> connection;

    public ShardLogin(Credential credential, Function<Command, CompletableFuture<Doc>> connection) {
        this.credential = credential;
        this.connection = connection;
    }

    /** Sends the handshake and logs in. A refusal by either side fails with 18. */
    public CompletableFuture<Void> run(Command hello) {
        return call(hello.with("saslSupportedMechs", credential.database() + "." + credential.name()))
                .thenCompose(reply -> {
                    List<String> offered = reply.strings("saslSupportedMechs");
                    boolean onlyOld = offered.contains(Mechanism.SHA_1.wireName())
                            && !offered.contains(Mechanism.SHA_256.wireName());
                    return start(onlyOld ? Mechanism.SHA_1 : Mechanism.SHA_256);
                });
    }

    private CompletableFuture<Void> start(Mechanism mechanism) {
        String nonce = Mechanism.nonce();
        String first = "n=" + credential.name().replace("=", "=3D").replace(",", "=2C") + ",r=" + nonce;
        Doc start = Doc.of(
                "saslStart",
                1,
                "mechanism",
                mechanism.wireName(),
                "payload",
                ("n,," + first).getBytes(UTF_8),
                "options",
                Doc.of("skipEmptyExchange", true));
        return call(Command.of(credential.database(), start)).thenCompose(reply -> {
            String challenge = Mechanism.payloadOf(reply);
            String both = Mechanism.attribute(challenge, 'r');
            int iterations = Integer.parseInt(Mechanism.attribute(challenge, 'i'));
            require(both.startsWith(nonce) && iterations >= MIN_ITERATIONS);
            Mechanism.Keys keys = credential.keys(mechanism, Mechanism.binary(challenge, 's'), iterations);
            String last = "c=biws,r=" + both;
            String exchange = first + "," + challenge + "," + last;
            return goOn(reply, last + ",p=" + Mechanism.encode(keys.proof(exchange)))
                    .thenCompose(verdict -> {
                        require(MessageDigest.isEqual(
                                Mechanism.binary(Mechanism.payloadOf(verdict), 'v'), keys.signature(exchange)));
                        return verdict.flag("done")
                                ? Async.done()
                                : goOn(verdict, "").thenAccept(end -> require(end.flag("done")));
                    });
        });
    }

    private CompletableFuture<Doc> goOn(Doc previous, String message) {
        return call(Command.of(
                credential.database(),
                Doc.of(
                        "saslContinue",
                        1,
                        "conversationId",
                        previous.require("conversationId"),
                        "payload",
                        message.getBytes(UTF_8))));
    }

    private CompletableFuture<Doc> call(Command command) {
        return connection.apply(command).thenApply(Replies::check);
    }

    private static void require(boolean condition) {
        if (!condition) {
            throw ErrorCode.AUTHENTICATION_FAILED.error("the server did not prove that it knows the password");
        }
    }
}
