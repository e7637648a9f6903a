package io.shardgate.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The router's jar in a process of its own. */
final class RouterJvm implements AutoCloseable {
    private static final Pattern READY =
            Pattern.compile("ready at mongodb://([\\d.]+):(\\d+)\\S* with metrics at (\\S+)");
    private static final Pattern HEAP_USED = Pattern.compile("used (\\d+)K");

    private final Process process;
    private final InetSocketAddress address;
    private final URI metrics;
    private final Duration launchTime;

    /** Returns when it is ready. Without options for the JVM, it is a plain {@code java -jar}. */
    RouterJvm(Path jar, Path directory, List<String> jvmOptions, List<String> arguments)
            throws IOException, InterruptedException {
        List<String> command = new ArrayList<>(List.of(tool("java")));
        command.addAll(jvmOptions);
        command.addAll(List.of("-jar", jar.toString(), "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"));
        command.addAll(arguments);
        Path log = Files.createTempFile(directory, "router", ".log");
        long launched = System.nanoTime();
        process = new ProcessBuilder(command)
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        Matcher ready = READY.matcher("");
        while (!ready.reset(Files.readString(log)).find()) {
            if (process.waitFor(10, TimeUnit.MILLISECONDS)) {
                throw new IOException("the router did not start: " + Files.readString(log));
            }
        }
        launchTime = Duration.ofNanos(System.nanoTime() - launched);
        address = new InetSocketAddress(ready.group(1), Integer.parseInt(ready.group(2)));
        metrics = URI.create(ready.group(3));
    }

    InetSocketAddress address() {
        return address;
    }

    Peer asPeer() {
        return new Peer(Peer.ROUTER, address, process.toHandle());
    }

    Duration launchTime() {
        return launchTime;
    }

    /** The sum of the series that begin so. */
    double metric(String start) throws IOException, InterruptedException {
        return HttpClient.newHttpClient()
                .send(HttpRequest.newBuilder(metrics).build(), HttpResponse.BodyHandlers.ofLines())
                .body()
                .filter(line -> line.startsWith("shardgate_" + start))
                .mapToDouble(line -> Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
                .sum();
    }

    /** The heap after a full collection. */
    long liveHeapMegabytes() throws IOException {
        jcmd("GC.run");
        // The lines after the heap's own are about class metadata.
        String heap = jcmd("GC.heap_info").split("Metaspace", -1)[0];
        return HEAP_USED
                        .matcher(heap)
                        .results()
                        .mapToLong(used -> Long.parseLong(used.group(1)))
                        .sum()
                / 1024;
    }

    private String jcmd(String command) throws IOException {
        Process jcmd = new ProcessBuilder(tool("jcmd"), Long.toString(process.pid()), command)
                .redirectErrorStream(true)
                .start();
        return new String(jcmd.getInputStream().readAllBytes(), UTF_8);
    }

    private static String tool(String name) {
        return Path.of(System.getProperty("java.home"), "bin", name).toString();
    }

    @Override
    public void close() {
        process.destroy();
        process.onExit().join();
    }
}
