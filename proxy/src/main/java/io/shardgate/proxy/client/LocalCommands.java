package io.shardgate.proxy.client;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The commands, besides the handshake, that need no shard. */
public final class LocalCommands {
    private final Map<String, Function<Command, Doc>> handlers;

    public LocalCommands(InetSocketAddress listen, boolean enableTestCommands) {
        Doc parameters = Doc.of("enableTestCommands", enableTestCommands);
        Doc options = Doc.of("net", Doc.of("bindIp", listen.getHostString(), "port", listen.getPort()));
        Doc nobody = Doc.of("authenticatedUsers", List.of(), "authenticatedUserRoles", List.of());
        this.handlers = Map.of(
                "ping", command -> Doc.EMPTY,
                "isdbgrid", command -> Doc.of("isdbgrid", 1),
                "connectionStatus", command -> Doc.of("authInfo", nobody),
                "getCmdLineOpts", command -> Doc.of("argv", List.of(), "parsed", options),
                "getParameter", command -> getParameter(command, parameters),
                "getLog", LocalCommands::getLog);
    }

    /** Their names, and the handshake's. */
    public Set<String> names() {
        return Stream.concat(handlers.keySet().stream(), Hello.NAMES.stream()).collect(Collectors.toSet());
    }

    /** Null if the command is not one of these. */
    @Nullable
    Doc run(Command command) {
        Function<Command, Doc> handler = handlers.get(command.name());
        return handler == null ? null : Replies.ok(handler.apply(command));
    }

    private static Doc getParameter(Command command, Doc parameters) {
        Doc found = command.subject().isIdentical(Element.of("*"))
                ? parameters
                : parameters.only(command.body().map(Element::name).toArray(String[]::new));
        if (found.isEmpty()) {
            throw ErrorCode.INVALID_OPTIONS.error("the router has no such parameter");
        }
        return found;
    }

    private static Doc getLog(Command command) {
        if (!command.subject().asString().equals("startupWarnings")) {
            throw CommandException.unsupported("reading its log over the wire", "read the router's standard error");
        }
        return Doc.of("totalLinesWritten", 0, "log", List.of());
    }
}
