package io.shardgate.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * One way to a mongod.
 *
 * @param process the proxy's; null for a direct connection, or if it cannot be found
 */
record Peer(
        String name, InetSocketAddress address, @Nullable ProcessHandle process) {
    static final String DIRECT = "direct";
    static final String HAPROXY = "HAProxy";
    static final String ROUTER = "shardgate";

    private static final Duration PATIENCE = Duration.ofMinutes(2);

    /** Starts Debian's haproxy in TCP mode, with its defaults otherwise. The caller ends its process. */
    static Peer haproxy(Path directory, InetSocketAddress mongod) throws IOException, InterruptedException {
        int port;
        try (ServerSocket free = new ServerSocket(0, 1, mongod.getAddress())) {
            port = free.getLocalPort();
        }
        Path config =
                Files.writeString(directory.resolve("haproxy" + port + ".cfg"), """
                global
                  maxconn 1000
                listen mongod
                  mode tcp
                  timeout connect 5s
                  timeout client 1h
                  timeout server 1h
                  bind 127.0.0.1:%d
                  server one 127.0.0.1:%d
                """.formatted(port, mongod.getPort()));
        String binary = Files.exists(Path.of("/usr/sbin/haproxy")) ? "/usr/sbin/haproxy" : "haproxy";
        Process process = new ProcessBuilder(binary, "-db", "-f", config.toString())
                .redirectErrorStream(true)
                .redirectOutput(directory.resolve("haproxy" + port + ".log").toFile())
                .start();
        return new Peer(HAPROXY, await(new InetSocketAddress(mongod.getAddress(), port)), process.toHandle());
    }

    /** Waits for a proxy that someone else starts. {@code given} is NAME=HOST:PORT. */
    static Peer other(String given, String mongodUri) throws IOException, InterruptedException {
        String[] parts = given.split("=", 2);
        URI place = URI.create("tcp://" + parts[parts.length - 1]);
        System.out.printf("Waiting for %s at %s. Point it at %s%n", parts[0], place.getAuthority(), mongodUri);
        InetSocketAddress address = await(new InetSocketAddress(place.getHost(), place.getPort()));
        return new Peer(parts[0], address, listenerOn(address.getPort()));
    }

    private static InetSocketAddress await(InetSocketAddress address) throws IOException, InterruptedException {
        Instant deadline = Instant.now().plus(PATIENCE);
        while (true) {
            try (Socket probe = new Socket()) {
                probe.connect(address);
                return address;
            } catch (IOException e) {
                if (Instant.now().isAfter(deadline)) {
                    throw new IOException("nothing listens at " + address, e);
                }
                Thread.sleep(100);
            }
        }
    }

    private static @Nullable ProcessHandle listenerOn(int port) {
        try {
            Process ss = new ProcessBuilder("ss", "-Hltnp", "sport = :" + port).start();
            Matcher pid = Pattern.compile("pid=(\\d+)")
                    .matcher(new String(ss.getInputStream().readAllBytes(), UTF_8));
            return pid.find() ? ProcessHandle.of(Long.parseLong(pid.group(1))).orElse(null) : null;
        } catch (IOException e) {
            return null;
        }
    }

    /** Zero without a process. */
    Duration cpu() {
        return process == null
                ? Duration.ZERO
                : process.info().totalCpuDuration().orElseThrow();
    }

    long residentMegabytes() throws IOException {
        if (process == null) {
            return 0;
        }
        Matcher size = Pattern.compile("VmRSS:\\s*(\\d+)")
                .matcher(Files.readString(Path.of("/proc/" + process.pid() + "/status")));
        return size.find() ? Long.parseLong(size.group(1)) / 1024 : 0;
    }
}
