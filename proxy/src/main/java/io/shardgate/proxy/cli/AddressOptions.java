package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNullElse;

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

    InetSocketAddress listen(Config config) {
        return listen != null ? listen : requireNonNullElse(config.listen(), Addresses.parse(Addresses.DEFAULT_LISTEN));
    }

    InetSocketAddress http(Config config) {
        return http != null ? http : requireNonNullElse(config.http(), Addresses.parse(Addresses.DEFAULT_HTTP));
    }
}
