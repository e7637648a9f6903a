package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.SecurityProblem;
import io.shardgate.proxy.security.SecuritySettings;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** {@code shardgate config}. */
@Command(name = "config", description = "Work with the config file.", subcommands = ConfigCommand.Check.class)
final class ConfigCommand {
    @Command(
            name = "check",
            description = "Check what serve would be started with, without listening or connecting to anything.")
    static final class Check implements Runnable {
        @Spec
        private @Nullable CommandSpec spec;

        @Mixin
        private ServeOptions options = new ServeOptions();

        @Override
        public void run() {
            CommandLine command = requireNonNull(spec).commandLine();
            if (!options.hasConfigFile()) {
                throw new ParameterException(command, "name the file to check with --config FILE.yaml");
            }
            LogLevel.check();
            Settings settings = options.settings(command);
            // Opening a store checks its location, and touches nothing yet.
            new MapLocation(settings.map()).open().close();
            SecuritySettings security = settings.security().get();
            try {
                new Security(() -> security);
            } catch (SecurityProblem e) {
                throw new StartupException(String.valueOf(e.getMessage()), e);
            }
            command.getOut()
                    .println("The config is valid. Listen: " + Addresses.format(settings.listen())
                            + ", shards: " + settings.shards().size()
                            + ", users: " + security.users().size()
                            + ", TLS for clients: " + (security.tls() == null ? "off" : "on")
                            + ", TLS to shards: " + (security.shardTls() == null ? "off" : "on"));
            command.getOut().flush();
        }
    }
}
