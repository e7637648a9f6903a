package io.shardgate.proxy.status;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.routing.Router;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** Answers serverStatus with those of mongos's sections that this router has numbers for. */
public final class ServerStatus {
    private static final Command BUILD_INFO = Command.admin(Doc.of("buildInfo", 1));

    private final long started = System.nanoTime();
    private final Router router;
    private final Metrics metrics;
    private final Host host;
    private final String release;

    public ServerStatus(Router router, Metrics metrics, Host host, String release) {
        this.router = router;
        this.metrics = metrics;
        this.host = host;
        this.release = release;
    }

    public CompletableFuture<Doc> get(Command command, int port, int connections, int connectionsCreated) {
        Doc sections = sections(connections, connectionsCreated);
        Doc wanted = sections.only(sections.map(Element::name).stream()
                .filter(name -> command.body().flag(name, true))
                .toArray(String[]::new));
        Duration uptime = Duration.ofNanos(System.nanoTime() - started);
        return router.execute(BUILD_INFO)
                .thenApply(build -> Doc.of(
                                "host", host.name() + ":" + port,
                                "version", Replies.check(build.reply()).string("version"),
                                // Tools tell a router from a data server by this name.
                                "process", "mongos",
                                "pid", ProcessHandle.current().pid(),
                                "uptime", (double) uptime.toSeconds(),
                                "uptimeMillis", uptime.toMillis(),
                                "uptimeEstimate", uptime.toSeconds(),
                                "localTime", Instant.now())
                        .plus(wanted));
    }

    private Doc sections(int connections, int connectionsCreated) {
        Map<String, Metrics.Tally> tallies = metrics.tallies();
        DocBuilder commands = new DocBuilder();
        tallies.forEach((name, tally) -> commands.add(name, Doc.of("failed", tally.failed(), "total", tally.total())));
        Long limit = host.descriptorLimit();
        return Doc.of(
                "connections",
                Doc.of(
                        "current", connections,
                        "available", limit == null ? null : Replies.count(limit - connections),
                        "totalCreated", connectionsCreated),
                "opcounters",
                opcounters(tallies),
                "network",
                Doc.of(
                        "numRequests",
                        tallies.values().stream()
                                .mapToLong(Metrics.Tally::total)
                                .sum()),
                "mem",
                host.memory(),
                "metrics",
                Doc.of("commands", commands.build(), "cursor", Doc.of("open", Doc.of("total", router.openCursors()))),
                "shardgate",
                Doc.of(
                        "version",
                        release,
                        "mapVersion",
                        router.cluster().maps().current().version()));
    }

    private static Doc opcounters(Map<String, Metrics.Tally> tallies) {
        Map<String, Long> byKind = new HashMap<>();
        tallies.forEach((name, tally) -> byKind.merge(kindOf(name), tally.total(), Long::sum));
        DocBuilder counters = new DocBuilder();
        for (String kind : new String[] {"insert", "query", "update", "delete", "getmore", "command"}) {
            counters.add(kind, byKind.getOrDefault(kind, 0L));
        }
        return counters.build();
    }

    private static String kindOf(String command) {
        return switch (command) {
            case "insert", "update", "delete" -> command;
            case "find" -> "query";
            case "getMore" -> "getmore";
            default -> "command";
        };
    }
}
