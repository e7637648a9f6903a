package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import java.io.PrintWriter;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

/** {@code shardgate serve}: the router alone. */
@Command(name = "serve", description = "Run a router over your own replica sets.")
final class ServeCommand implements Runnable {
    private final Lifetime lifetime;

    @Spec
    private @Nullable CommandSpec spec;

    @Mixin
    private ServeOptions options = new ServeOptions();

    ServeCommand(Lifetime lifetime) {
        this.lifetime = lifetime;
    }

    @Override
    public void run() {
        LogLevel.check();
        Settings settings = settings();
        Addresses.requireFree(settings.listen(), settings.http());
        PrintWriter out = command().getOut();
        lifetime.allow(settings.limits().drain());
        try (Server server = Server.start(settings)) {
            lifetime.serve(() -> out.println("shardgate is ready at " + Addresses.connectionString(server.address())
                    + " with metrics at " + Addresses.metricsUrl(server.httpAddress())));
            server.drain();
        }
    }

    Settings settings() {
        return options.settings(command());
    }

    private CommandLine command() {
        return requireNonNull(spec).commandLine();
    }
}
