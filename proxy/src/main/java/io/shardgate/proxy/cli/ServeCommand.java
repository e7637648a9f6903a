package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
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
        LogFormat format = logFormat();
        format.use();
        Addresses.requireFree(settings.listen(), settings.http());
        lifetime.allow(settings.limits().drain());
        try (Server server = Server.start(settings)) {
            lifetime.serve(() -> announce(server, format));
            server.drain();
        }
    }

    /** Supervisors merge both outputs, so a plain line would spoil a JSON log. */
    private void announce(Server server, LogFormat format) {
        String ready = "shardgate is ready at " + Addresses.connectionString(server.address()) + " with metrics at "
                + Addresses.metricsUrl(server.httpAddress());
        if (format == LogFormat.JSON) {
            LoggerFactory.getLogger(ServeCommand.class).info(ready);
        } else {
            command().getOut().println(ready);
        }
    }

    LogFormat logFormat() {
        return options.logFormat();
    }

    Settings settings() {
        return options.settings(command());
    }

    private CommandLine command() {
        return requireNonNull(spec).commandLine();
    }
}
