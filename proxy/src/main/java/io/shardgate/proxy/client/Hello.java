package io.shardgate.proxy.client;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.wire.Compressor;
import io.shardgate.routing.Limits;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.transaction.Sessions;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Set;
import org.bson.types.ObjectId;
import org.jspecify.annotations.Nullable;

/** The handshake, in which the router presents itself as a mongos. */
final class Hello {
    static final Set<String> NAMES = Set.of("hello", "isMaster", "ismaster");

    /** MongoDB 6.0: the oldest shard that may be added, and the newest protocol that the router implements. */
    private static final int WIRE_VERSION = 17;

    private final ObjectId processId = new ObjectId();

    /** The router's role never changes, so its counter rises only in the {@link #farewell}. */
    private final Doc topologyVersion = Doc.of("processId", processId, "counter", 0L);

    private final Limits limits;

    Hello(Limits limits) {
        this.limits = limits;
    }

    /** The error that makes a driver turn to other routers. It would ignore one with a version that it has seen. */
    Doc farewell() {
        return Doc.of("ok", 0.0, "errmsg", "the router is shutting down", "code", 91, "codeName", "ShutdownInProgress")
                .with("topologyVersion", topologyVersion.with("counter", 1L));
    }

    Doc reply(Command command, Peer peer) {
        List<String> compressors = Compressor.negotiate(command.body().strings("compression"));
        return Replies.ok(Doc.of(
                        command.name().equals("hello") ? "isWritablePrimary" : "ismaster",
                        true,
                        "helloOk",
                        command.body().flag("helloOk") ? true : null,
                        "msg",
                        "isdbgrid",
                        "topologyVersion",
                        topologyVersion,
                        "maxBsonObjectSize",
                        Doc.MAX_SIZE,
                        "maxMessageSizeBytes",
                        compressors.isEmpty()
                                ? limits.messageBytes()
                                : Math.min(limits.messageBytes(), limits.inflatedBytes()),
                        "maxWriteBatchSize",
                        Batches.MAX_COUNT,
                        "localTime",
                        Instant.now(),
                        "logicalSessionTimeoutMinutes",
                        (int) Sessions.TIMEOUT.toMinutes(),
                        "connectionId",
                        peer.id(),
                        "serviceId",
                        peer.isLoadBalanced() ? processId : null,
                        "compression",
                        compressors.isEmpty() ? null : compressors,
                        "minWireVersion",
                        0,
                        "maxWireVersion",
                        WIRE_VERSION)
                .plus(peer.login().greet(command.body())));
    }

    /** How long an awaitable hello may wait; null for a plain one. */
    static @Nullable Duration maxWait(Command command, boolean exhaust) {
        Doc body = command.body();
        if (body.has("topologyVersion") != body.has("maxAwaitTimeMS")) {
            throw CommandException.at(51760, "topologyVersion and maxAwaitTimeMS must be given together");
        }
        if (!body.has("maxAwaitTimeMS")) {
            if (exhaust) {
                throw CommandException.at(51763, "a hello that allows exhaust needs maxAwaitTimeMS");
            }
            return null;
        }
        if (body.doc("topologyVersion").require("counter").asLong() < 0) {
            throw CommandException.at(51758, "topologyVersion's counter cannot be negative");
        }
        if (body.number("maxAwaitTimeMS", 0) < 0) {
            throw CommandException.at(51759, "maxAwaitTimeMS cannot be negative");
        }
        return Duration.ofMillis(Math.min(body.number("maxAwaitTimeMS", 0), Integer.MAX_VALUE));
    }

    /** The hello as the client would send it after one reply. */
    Command madeCurrent(Command command) {
        return command.with("topologyVersion", topologyVersion).with("speculativeAuthenticate", null);
    }

    /** Whether the client knows this process already, and so has nothing to learn before its wait ends. */
    boolean isCurrent(Command command) {
        return command.body()
                .doc("topologyVersion")
                .require("processId")
                .isIdentical(topologyVersion.require("processId"));
    }
}
