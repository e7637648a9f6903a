package io.shardgate.bench;

import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Runs the parts of the request benchmark that the arguments after the router's jar name, or all of them. */
public final class RequestBenchmark {
    private static final List<String> PARTS =
            List.of("relay", "driver", "bulk", "memory", "writes", "tls", "fanout", "move", "micro");

    private RequestBenchmark() {}

    public static void main(String[] arguments) throws Exception {
        List<String> given = Stream.of(arguments).skip(1).toList();
        List<String> proxies =
                given.stream().filter(each -> each.matches("[^=]+=.+:\\d+")).toList();
        List<String> named =
                given.stream().filter(each -> !proxies.contains(each)).toList();
        if (arguments.length == 0 || !PARTS.containsAll(named)) {
            System.err.println("usage: bench/requests [" + String.join("] [", PARTS) + "] [OTHER_PROXY=HOST:PORT]...");
            System.exit(2);
        }
        Path jar = Path.of(arguments[0]);
        List<String> parts = named.isEmpty() ? PARTS : named;
        if (parts.contains("relay") || parts.contains("driver")) {
            try (Testbed testbed = new Testbed(jar, 1);
                    RelayCost relay = new RelayCost(testbed, proxies)) {
                if (parts.contains("relay")) {
                    relay.runRaw(Path.of("bench", "target", "relay.svg"));
                }
                if (parts.contains("driver")) {
                    relay.runDriver();
                }
            }
        }
        Map<String, Part> others = new LinkedHashMap<>();
        others.put("bulk", new Part(3, testbed -> new BulkCost(testbed).run()));
        others.put("memory", new Part(3, testbed -> {
            Footprint.run(testbed);
            new BulkCost(testbed).runMemory();
        }));
        others.put("writes", new Part(3, WriteCost::run));
        others.put("tls", new Part(1, TlsCost::run));
        others.put("fanout", new Part(FanOutCost.SHARDS, FanOutCost::run));
        others.put("move", new Part(3, MoveCost::run));
        others.keySet().retainAll(parts);
        for (Part part : others.values()) {
            try (Testbed testbed = new Testbed(jar, part.shards())) {
                part.work().run(testbed);
            }
        }
        if (parts.contains("micro")) {
            org.openjdk.jmh.Main.main(new String[] {"-prof", "gc"});
        }
    }

    private record Part(int shards, Work work) {}

    private interface Work {
        void run(Testbed testbed) throws Exception;
    }
}
