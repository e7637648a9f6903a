package io.shardgate.proxy.security;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.UserId;
import java.security.MessageDigest;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The server's side of SCRAM on one client connection, and who is logged in there. The connection's loop owns it. */
public final class ClientLogin {
    public static final Set<String> COMMANDS = Set.of("saslStart", "saslContinue", "logout");

    private static final Logger LOG = LoggerFactory.getLogger(ClientLogin.class);

    /** An exchange that waits for the client's proof. */
    private record Challenge(
            Credential credential, Mechanism.Keys keys, String header, String nonce, String sent, boolean skipsEnd) {}

    private final Security security;
    private final Object remote;
    private @Nullable Challenge challenge;

    /** Proved, but waiting for the empty round that older clients end with. */
    private @Nullable UserId proved;

    private @Nullable UserId user;

    /** {@code remote} names the client in the log. */
    public ClientLogin(Security security, Object remote) {
        this.security = security;
        this.remote = remote;
    }

    /** Null if nobody is logged in, or the user has since been taken out of the config. */
    public @Nullable UserId user() {
        return user != null && security.client(user) != null ? user : null;
    }

    /** What a hello's reply gains. Every name gets the same mechanisms, and a failed speculation is simply left out. */
    public Doc greet(Doc hello) {
        if (!security.requiresLogin()) {
            return Doc.EMPTY;
        }
        Doc speculation = hello.doc("speculativeAuthenticate");
        Doc begun;
        try {
            begun = speculation.has("saslStart") ? start(speculation, speculation.string("db")) : null;
        } catch (CommandException | BsonShapeException | IllegalArgumentException e) {
            begun = null;
        }
        return Doc.of(
                "saslSupportedMechs",
                hello.has("saslSupportedMechs")
                        ? Stream.of(Mechanism.values()).map(Mechanism::wireName).toList()
                        : null,
                "speculativeAuthenticate",
                begun);
    }

    /** Runs one of {@link #COMMANDS}. */
    public Doc run(Command command) {
        if (command.name().equals("logout")) {
            user = null;
            return Replies.OK;
        }
        if (!security.requiresLogin()) {
            throw ErrorCode.AUTHENTICATION_FAILED.error("this router has no users; connect without credentials");
        }
        try {
            return Replies.ok(
                    command.name().equals("saslStart")
                            ? start(command.body(), command.database())
                            : goOn(command.body()));
        } catch (IllegalArgumentException e) {
            throw failed();
        }
    }

    private Doc start(Doc request, String database) {
        challenge = null;
        proved = null;
        Mechanism mechanism = Mechanism.named(request.string("mechanism"))
                .orElseThrow(
                        () -> ErrorCode.MECHANISM_UNAVAILABLE.error("the router offers SCRAM-SHA-256 and SCRAM-SHA-1"));
        String[] parts = Mechanism.payloadOf(request).split(",", 3);
        if (parts.length < 3
                || !Set.of("n", "y").contains(parts[0])
                || !parts[1].isEmpty()
                || !parts[2].startsWith("n=")) {
            throw new IllegalArgumentException("not a first SCRAM message");
        }
        String name = Mechanism.attribute(parts[2], 'n').replace("=2C", ",").replace("=3D", "=");
        Credential credential = security.client(UserId.of(name, database));
        if (credential == null || !credential.database().equals(database)) {
            throw new IllegalArgumentException("no such user");
        }
        if (user() != null && !credential.id().equals(user)) {
            throw ErrorCode.UNAUTHORIZED.error("another user is logged in on this connection; log out first");
        }
        Mechanism.Keys keys = credential.keys(mechanism);
        String nonce = Mechanism.attribute(parts[2], 'r') + Mechanism.nonce();
        String message = "r=" + nonce + ",s=" + Mechanism.encode(keys.salt()) + ",i=" + keys.iterations();
        challenge = new Challenge(
                credential,
                keys,
                parts[0] + ",,",
                nonce,
                parts[2] + "," + message,
                request.doc("options").flag("skipEmptyExchange"));
        return reply(message, false);
    }

    private Doc goOn(Doc request) {
        Challenge open = challenge;
        UserId waiting = proved;
        challenge = null;
        proved = null;
        if (waiting != null) {
            user = waiting;
            return reply("", true);
        }
        String message = Mechanism.payloadOf(request);
        int proof = message.lastIndexOf(",p=");
        if (open == null || proof < 0) {
            throw failed();
        }
        String exchange = open.sent() + "," + message.substring(0, proof);
        if (!Mechanism.attribute(message, 'r').equals(open.nonce())
                || !Mechanism.attribute(message, 'c')
                        .equals(Mechanism.encode(open.header().getBytes(UTF_8)))
                || !MessageDigest.isEqual(
                        Mechanism.binary(message, 'p'), open.keys().proof(exchange))
                || security.client(open.credential().id()) != open.credential()) {
            throw failed();
        }
        if (open.skipsEnd()) {
            user = open.credential().id();
        } else {
            proved = open.credential().id();
        }
        return reply("v=" + Mechanism.encode(open.keys().signature(exchange)), open.skipsEnd());
    }

    /** The name stays out of the log, since people type passwords there by mistake. */
    private CommandException failed() {
        LOG.info("A login from {} failed", remote);
        return ErrorCode.AUTHENTICATION_FAILED.error("Authentication failed.");
    }

    private static Doc reply(String message, boolean done) {
        return Doc.of("conversationId", 1, "done", done, "payload", message.getBytes(UTF_8));
    }
}
