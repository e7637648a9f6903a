package io.shardgate.proxy.cli;

import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** Reads, checks and prints the addresses that the router listens on. */
final class Addresses {
    static final String DEFAULT_LISTEN = "127.0.0.1:27017";
    static final String DEFAULT_HTTP = "127.0.0.1:9217";

    private static final Pattern HOST_AND_PORT = Pattern.compile("(\\[[\\w:.%]+]|[\\w.-]+):([0-9]{1,9})");

    private Addresses() {}

    /** @throws IllegalArgumentException with a message for the user */
    static InetSocketAddress parse(String text) {
        Matcher parts = HOST_AND_PORT.matcher(text.strip());
        if (!parts.matches()) {
            throw new IllegalArgumentException(
                    Text.quote(text) + " is not HOST:PORT, such as " + DEFAULT_LISTEN + " or [::1]:27017");
        }
        int port = Integer.parseInt(parts.group(2));
        if (port > 65_535) {
            throw new IllegalArgumentException("port " + port + " is too high; use 1 to 65535, or 0 for any free one");
        }
        InetSocketAddress address = new InetSocketAddress(parts.group(1), port);
        if (address.isUnresolved()) {
            throw new IllegalArgumentException(
                    "the host " + Text.quote(parts.group(1)) + " is unknown; use a name or address of this machine");
        }
        return address;
    }

    /** Fails if the router could not listen on both, before anything slow or lasting is done. */
    static void requireFree(InetSocketAddress listen, InetSocketAddress http) {
        try (ServerSocket first = new ServerSocket();
                ServerSocket second = new ServerSocket()) {
            bind(first, listen, "--listen");
            bind(second, http, "--http");
        } catch (IOException e) {
            throw new StartupException("cannot open a socket: " + e.getMessage(), e);
        }
    }

    private static void bind(ServerSocket socket, InetSocketAddress address, String flag) {
        try {
            socket.bind(address);
        } catch (IOException e) {
            throw new StartupException(
                    "cannot listen on " + format(address) + ": " + e.getMessage() + "; choose another address with "
                            + flag,
                    e);
        }
    }

    static String connectionString(InetSocketAddress listen) {
        return "mongodb://" + reachable(listen);
    }

    static String metricsUrl(InetSocketAddress http) {
        return statusUrl(http) + "metrics";
    }

    static String statusUrl(InetSocketAddress http) {
        return "http://" + reachable(http) + "/";
    }

    /** A wildcard address is not one to connect to. */
    private static String reachable(InetSocketAddress address) {
        InetAddress host = address.getAddress();
        return format(host.isAnyLocalAddress() ? InetAddress.getLoopbackAddress() : host, address.getPort());
    }

    static String format(InetSocketAddress address) {
        return format(address.getAddress(), address.getPort());
    }

    private static String format(InetAddress host, int port) {
        return (host instanceof Inet6Address ? "[" + host.getHostAddress() + "]" : host.getHostAddress()) + ":" + port;
    }

    static final class Converter implements ITypeConverter<InetSocketAddress> {
        @Override
        public InetSocketAddress convert(String text) {
            try {
                return parse(text);
            } catch (IllegalArgumentException e) {
                throw new TypeConversionException(e.getMessage());
            }
        }
    }
}
