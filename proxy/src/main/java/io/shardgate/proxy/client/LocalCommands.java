package io.shardgate.proxy.client;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.netty.util.NetUtil;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.proxy.failpoint.FailPoints;
import io.shardgate.proxy.security.ClientLogin;
import io.shardgate.proxy.status.Host;
import io.shardgate.proxy.status.RecentLog;
import io.shardgate.proxy.status.ServerStatus;
import io.shardgate.routing.access.Rights;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.StableApi;
import java.net.InetSocketAddress;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiFunction;
import org.jspecify.annotations.Nullable;

/** The commands, besides the handshake, that are about the router itself. */
public final class LocalCommands {
    /** Who asks, and how many others are connected. */
    record Asker(InetSocketAddress remote, InetSocketAddress local, int connections, int connectionsCreated) {}

    private static final Doc NOBODY = Doc.of("authenticatedUsers", List.of(), "authenticatedUserRoles", List.of());
    private static final Set<String> ADMIN_ONLY =
            Set.of("getCmdLineOpts", "getParameter", "getLog", "configureFailPoint");

    private final Map<String, BiFunction<Command, Asker, CompletableFuture<Doc>>> handlers = new HashMap<>();
    private final Rights rights;
    private final Set<String> names = new TreeSet<>(Hello.NAMES);

    /**
     * @param options the settings, with nothing secret among them
     * @param failPoints null unless test commands are enabled
     * @param routed the names of the commands that routing runs
     */
    public LocalCommands(
            Doc options,
            @Nullable FailPoints failPoints,
            Set<String> routed,
            Host host,
            RecentLog log,
            ServerStatus status,
            Rights rights) {
        this.rights = rights;
        Doc parameters = Doc.of("enableTestCommands", failPoints != null);
        add("ping", (command, asker) -> Doc.EMPTY);
        add("isdbgrid", (command, asker) -> Doc.of("isdbgrid", 1, "hostname", host.name()));
        handlers.put(
                "connectionStatus",
                (command, asker) -> command.caller().user() == null
                        ? completedFuture(connectionStatus(command))
                        : rights.status(command));
        add("whatsmyuri", (command, asker) -> Doc.of("you", NetUtil.toSocketAddressString(asker.remote())));
        add("hostInfo", (command, asker) -> host.info(asker.local().getPort()));
        // The real arguments may hold the shards' passwords.
        add("getCmdLineOpts", (command, asker) -> Doc.of("argv", List.of(), "parsed", options));
        add("getParameter", (command, asker) -> getParameter(command, parameters));
        add("getLog", (command, asker) -> log.get(command));
        add("listCommands", (command, asker) -> listCommands(command.caller().user() != null));
        handlers.put(
                "serverStatus",
                (command, asker) ->
                        status.get(command, asker.local().getPort(), asker.connections(), asker.connectionsCreated()));
        handlers.put(
                "getDiagnosticData",
                requireNonNull(handlers.get("serverStatus"))
                        .andThen(reply -> reply.thenApply(fields -> Doc.of("data", Doc.of("serverStatus", fields)))));
        if (failPoints != null) {
            add("configureFailPoint", (command, asker) -> failPoints.configure(command));
        }
        names.addAll(handlers.keySet());
        names.addAll(ClientLogin.COMMANDS);
        names.addAll(routed);
    }

    /** Every command that the router runs, here or elsewhere. */
    public Set<String> names() {
        return Set.copyOf(names);
    }

    boolean has(String name) {
        return handlers.containsKey(name);
    }

    CompletableFuture<Doc> run(Command command, Asker asker) {
        StableApi.check(command);
        if (ADMIN_ONLY.contains(command.name()) && !command.database().equals("admin")) {
            throw ErrorCode.UNAUTHORIZED.error(command.name() + " may only be run against the admin database");
        }
        return rights.check(command)
                .thenCompose(
                        allowed -> requireNonNull(handlers.get(command.name())).apply(command, asker))
                .thenApply(Replies::ok);
    }

    private void add(String name, BiFunction<Command, Asker, Doc> handler) {
        handlers.put(name, handler.andThen(CompletableFuture::completedFuture));
    }

    private Doc listCommands(boolean secured) {
        DocBuilder commands = new DocBuilder();
        names.forEach(name -> commands.add(
                name,
                Doc.of(
                        "help",
                        "",
                        "requiresAuth",
                        secured && !Hello.NAMES.contains(name) && !ClientLogin.COMMANDS.contains(name))));
        return Doc.of("commands", commands.build());
    }

    private static Doc connectionStatus(Command command) {
        return Doc.of(
                "authInfo",
                NOBODY.with("authenticatedUserPrivileges", command.body().flag("showPrivileges") ? List.of() : null));
    }

    private static Doc getParameter(Command command, Doc parameters) {
        Element subject = command.subject();
        boolean all = subject.isDoc() ? subject.asDoc().flag("allParameters") : subject.isIdentical(Element.of("*"));
        Doc found = all
                ? parameters
                : parameters.only(command.body().map(Element::name).toArray(String[]::new));
        if (found.isEmpty()) {
            throw ErrorCode.INVALID_OPTIONS.error("the router has no such parameter");
        }
        return found;
    }
}
