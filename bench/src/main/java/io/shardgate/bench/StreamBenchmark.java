package io.shardgate.bench;

import java.nio.file.Path;
import java.util.List;

/** Runs the parts of the change stream benchmark that the arguments after the router's jar name, or all of them. */
public final class StreamBenchmark {
    private static final List<String> PARTS = List.of("latency", "backlog", "crowd", "images");

    private StreamBenchmark() {}

    public static void main(String[] arguments) throws Exception {
        List<String> chosen = arguments.length > 1 ? List.of(arguments).subList(1, arguments.length) : PARTS;
        if (arguments.length == 0 || !PARTS.containsAll(chosen)) {
            System.err.println("usage: bench/streams [" + String.join("] [", PARTS) + "]");
            System.exit(2);
        }
        try (Testbed testbed = new Testbed(Path.of(arguments[0]))) {
            if (chosen.contains("latency")) {
                new StreamLatency(testbed).run();
            }
            if (chosen.contains("backlog")) {
                new StreamBacklog(testbed).run();
            }
            if (chosen.contains("crowd")) {
                new StreamCrowd(testbed).run();
            }
            if (chosen.contains("images")) {
                new PreImageCost(testbed).run();
            }
        }
    }
}
