package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNullElse;

import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.security.SecuritySettings;
import java.net.InetSocketAddress;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** The flags that both commands have. A flag wins over the config file, and that over the default. */
final class AddressOptions {
    @Option(
            names = "--listen",
            paramLabel = "HOST:PORT",
            converter = Addresses.Converter.class,
            description = "Where drivers connect. Port 0 takes a free one. Default: " + Addresses.DEFAULT_LISTEN)
    private @Nullable InetSocketAddress listen;

    @Option(
            names = "--http",
            paramLabel = "HOST:PORT",
            converter = Addresses.Converter.class,
            description = "Where metrics and health checks are served. Default: " + Addresses.DEFAULT_HTTP)
    private @Nullable InetSocketAddress http;

    @Option(
            names = "--allow-unauthenticated",
            description = "Listen beyond loopback with no users, so that whoever reaches the port has all the data.")
    private @Nullable Boolean allowUnauthenticated;

    /** Refuses to be open to a network by accident. */
    void requireGuarded(Config config, SecuritySettings security) {
        InetSocketAddress address = listen(config);
        if (!address.getAddress().isLoopbackAddress()
                && security.users().isEmpty()
                && !requireNonNullElse(allowUnauthenticated, config.allowUnauthenticated())) {
            throw new StartupException("with no users, whoever reaches " + Addresses.format(address)
                    + " could read and change all data; listen on 127.0.0.1, list 'users' in the config of serve, or"
                    + " pass --allow-unauthenticated");
        }
    }

    InetSocketAddress listen(Config config) {
        return listen != null ? listen : requireNonNullElse(config.listen(), Addresses.parse(Addresses.DEFAULT_LISTEN));
    }

    InetSocketAddress http(Config config) {
        return http != null ? http : requireNonNullElse(config.http(), Addresses.parse(Addresses.DEFAULT_HTTP));
    }
}
