package io.shardgate.proxy.monitoring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.assertj.core.api.SoftAssertions;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Every name in the dashboard, the alerts and the docs is served by a router that has had no traffic. */
class MetricNamesIT {
    private static final Set<String> TARGET_LABELS = Set.of("job", "instance");

    private static String exposition;
    private static List<PromQl.Selector> series;

    @BeforeAll
    static void scrapeAFreshRouter() {
        try (TestRouter router = new TestRouter(TestCluster.map(), Map.of())) {
            exposition = router.get("/metrics").body();
        }
        series = PromQl.selectors(exposition.replaceAll("(?m)^#.*$", ""));
    }

    @Test
    void theDashboardUsesNamesThatExist() {
        SoftAssertions.assertSoftly(softly -> {
            Shipped.queries()
                    .forEach(query -> check(softly, query.expression(), PromQl.templateLabels(query.legend())));
            Shipped.variables().forEach(variable -> check(softly, variable.selector(), List.of(variable.label())));
        });
    }

    @Test
    void theAlertsUseNamesThatExist() {
        SoftAssertions.assertSoftly(softly -> {
            for (JsonNode alert : Shipped.alerts()) {
                String summary = alert.at("/annotations/summary").asText();
                check(softly, alert.path("expr").asText(), PromQl.templateLabels(summary));
            }
        });
    }

    @Test
    void theDocsListExactlyTheMetricsAndLabelsThatAreServed() throws IOException {
        Map<String, Set<String>> documented = new HashMap<>();
        String docs = Files.readString(Path.of("../docs/metrics.md"));
        for (String line :
                docs.substring(0, docs.indexOf("## Bounds on labels")).lines().toList()) {
            if (line.startsWith("| `")) {
                String[] cells = line.split("\\|", -1);
                // The process's table has no column of labels, and names them in passing.
                String labels = cells.length == 5 ? cells[2] : cells[2].replaceFirst(".*?(the labels|$)", "");
                for (String name : PromQl.find("`(\\w+)`", cells[1])) {
                    documented.put("shardgate_" + name, Set.copyOf(PromQl.find("`(\\w+)`", labels)));
                }
            }
        }
        Set<String> histograms = Set.copyOf(PromQl.find("(?m)^# TYPE (\\w+) histogram", exposition));
        Map<String, Set<String>> served = PromQl.find("(?m)^# TYPE (\\w+) ", exposition).stream()
                // Micrometer adds a gauge of the maximum to each histogram.
                .filter(name -> !(name.endsWith("_max") && histograms.contains(name.replaceFirst("_max$", ""))))
                .collect(Collectors.toMap(
                        name -> name, name -> labelsOf(histograms.contains(name) ? name + "_count" : name)));
        assertThat(served.keySet()).hasSameElementsAs(documented.keySet());
        assertThat(served).containsAllEntriesOf(documented);
    }

    @Test
    void promtoolAcceptsTheExposition(@TempDir Path directory) throws IOException {
        Prometheus.assumeInstalled("promtool");
        Path output = directory.resolve("output");
        Process promtool = new ProcessBuilder("promtool", "check", "metrics")
                .redirectInput(Files.writeString(directory.resolve("metrics"), exposition)
                        .toFile())
                .redirectErrorStream(true)
                .redirectOutput(output.toFile())
                .start();
        try {
            await().atMost(Prometheus.LIMIT).until(() -> !promtool.isAlive());
            assertThat(promtool.exitValue()).as(Files.readString(output)).isZero();
        } finally {
            promtool.destroyForcibly();
        }
    }

    private static void check(SoftAssertions softly, String expression, List<String> shownLabels) {
        Set<String> available = new HashSet<>(TARGET_LABELS);
        softly.assertThat(PromQl.selectors(expression)).as(expression).isNotEmpty();
        for (PromQl.Selector selector : PromQl.selectors(expression)) {
            if (selector.metric().equals("up")) {
                softly.assertThat(selector.labels()).as(expression).isSubsetOf(TARGET_LABELS);
                continue;
            }
            Set<String> labels = labelsOf(selector.metric());
            labels.addAll(TARGET_LABELS);
            available.addAll(labels);
            softly.assertThat(selector.labels()).as(expression).isSubsetOf(labels);
            List<String> exact = PromQl.find("(\\w+=\"[^\"]*\")", selector.matchers());
            softly.assertThat(seriesOf(selector.metric()).stream()
                            .anyMatch(each -> exact.stream().allMatch(each.matchers()::contains)))
                    .as("a series for %s", selector)
                    .isTrue();
        }
        List<String> used = new ArrayList<>(shownLabels);
        used.addAll(PromQl.groupingLabels(expression));
        softly.assertThat(used).as(expression).isSubsetOf(available);
    }

    private static List<PromQl.Selector> seriesOf(String metric) {
        return series.stream().filter(each -> each.metric().equals(metric)).toList();
    }

    private static Set<String> labelsOf(String metric) {
        return seriesOf(metric).stream()
                .flatMap(each -> each.labels().stream())
                .collect(Collectors.toCollection(HashSet::new));
    }
}
