package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.dev.Demo;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.io.PrintWriter;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** {@code shardgate dev}: local replica sets with a router in front. */
@Command(name = "dev", description = "Start local replica sets and a router, to try things out.")
final class DevCommand implements Runnable {
    /** Each takes about 150 MB when idle, so a slip of the finger could exhaust the machine. */
    private static final int MOST_SHARDS = 32;

    private static final String TOUR = """
            shardgate is ready at %1$s with metrics at %2$s
            %3$s

            Try it:
              mongosh "%1$s/demo"
              sh.shardCollection("demo.people", {_id: "hashed"})
              const changes = db.people.watch()
              db.people.insertMany([{_id: 1, name: "Ada"}, {_id: 2, name: "Grace"}, {_id: 3, name: "Alan"}])
              db.people.find().sort({name: 1})
              changes.next()

            Ctrl-C stops everything.""";

    private final Lifetime lifetime;

    @Spec
    private @Nullable CommandSpec spec;

    @Option(
            names = "--shards",
            paramLabel = "N",
            description = "How many one-node replica sets to start. All that --dir holds are started too. Default: 3")
    private int shards = 3;

    @Mixin
    private AddressOptions addresses = new AddressOptions();

    @Option(
            names = "--dir",
            paramLabel = "DIR",
            description = "Keep the data and the map here for the next run. Without it they are removed at exit.")
    private @Nullable Path directory;

    @Option(
            names = "--demo",
            description = "Add a made-up shop, in the database " + Demo.DATABASE + ", and keep it gently busy.")
    private boolean demo;

    @Option(names = "--enable-test-commands", description = "Accept commands that are meant only for tests.")
    private boolean enableTestCommands;

    DevCommand(Lifetime lifetime) {
        this.lifetime = lifetime;
    }

    @Override
    public void run() {
        CommandLine command = requireNonNull(spec).commandLine();
        if (shards < 1 || shards > MOST_SHARDS) {
            throw new ParameterException(command, "--shards must be from 1 to " + MOST_SHARDS + ", not " + shards);
        }
        if (directory != null && directory.toString().isEmpty()) {
            throw new ParameterException(command, "--dir is empty; name a directory");
        }
        LogLevel.check();
        if (demo) {
            quietenQueryLog();
        }
        InetSocketAddress listen = addresses.listen(Config.EMPTY);
        InetSocketAddress http = addresses.http(Config.EMPTY);
        addresses.requireGuarded(Config.EMPTY, Config.EMPTY.security());
        Addresses.requireFree(listen, http);
        Path binary = MongodBinary.find(line -> command.getErr().println(Text.oneLine(line)));
        PrintWriter out = command.getOut();
        out.println("Starting replica sets with " + Text.oneLine(binary.toString()));
        try (DevCluster cluster = DevCluster.start(binary, directory, shards);
                Server server =
                        Server.start(new Settings(listen, http, cluster.map(), cluster.shards(), enableTestCommands));
                Demo shop = demo
                        ? Demo.start(
                                Addresses.connectionString(server.address()),
                                List.copyOf(cluster.shards().keySet()))
                        : null) {
            lifetime.serve(() -> out.println(TOUR.formatted(
                    Addresses.connectionString(server.address()),
                    Addresses.metricsUrl(server.httpAddress()),
                    describe(cluster, server, shop != null))));
        }
    }

    /** The demo is slow and scattered on purpose, and those lines would bury the addresses. */
    private static void quietenQueryLog() {
        if (System.getenv("SHARDGATE_LOG_LEVEL") == null) {
            ((Logger) LoggerFactory.getLogger("io.shardgate.proxy.metrics.QueryLog")).setLevel(Level.WARN);
        }
    }

    private String describe(DevCluster cluster, Server server, boolean busy) {
        StringBuilder text = new StringBuilder();
        cluster.shards().forEach((name, uri) -> text.append("  " + name + "  " + uri + "\n"));
        text.append("  status  " + Addresses.statusUrl(server.httpAddress()) + "\n");
        if (busy) {
            text.append("  demo    a made-up shop is at work in the database " + Demo.DATABASE + "\n");
        }
        return text + "  data    " + Text.oneLine(cluster.directory().toString())
                + (directory == null ? " (removed at exit; --dir keeps it)" : "");
    }
}
