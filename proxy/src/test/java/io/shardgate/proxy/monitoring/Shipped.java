package io.shardgate.proxy.monitoring;

import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.dataformat.yaml.YAMLMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The dashboard and the alert rules, as users get them. */
final class Shipped {
    static final Path PROMETHEUS = Path.of("../deploy/prometheus");
    static final JsonNode DASHBOARD = read(new ObjectMapper(), Path.of("../grafana/dashboards/shardgate.json"));

    private static final Pattern LABEL_VALUES = Pattern.compile("label_values\\((.+), (\\w+)\\)");

    record Query(String panel, String expression, String legend) {}

    record Variable(String name, String selector, String label) {}

    private Shipped() {}

    static JsonNode yaml(String file) {
        return read(new YAMLMapper(), PROMETHEUS.resolve(file));
    }

    private static JsonNode read(ObjectMapper mapper, Path file) {
        try {
            return mapper.enable(JsonParser.Feature.STRICT_DUPLICATE_DETECTION).readTree(file.toFile());
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    static List<JsonNode> panelsAndRows() {
        return DASHBOARD.required("panels").valueStream().toList();
    }

    static List<JsonNode> panels() {
        return panelsAndRows().stream()
                .filter(panel -> !panel.path("type").asText().equals("row"))
                .toList();
    }

    static List<Query> queries() {
        return panels().stream().flatMap(Shipped::queriesOf).toList();
    }

    static Stream<Query> queriesOf(JsonNode panel) {
        return panel.required("targets")
                .valueStream()
                .map(target -> new Query(
                        panel.path("title").asText(),
                        target.required("expr").asText(),
                        target.path("legendFormat").asText()));
    }

    static List<Variable> variables() {
        return DASHBOARD
                .requiredAt("/templating/list")
                .valueStream()
                .filter(variable -> variable.path("type").asText().equals("query"))
                .map(variable -> {
                    Matcher query = LABEL_VALUES.matcher(variable.path("query").asText());
                    if (!query.matches()) {
                        throw new AssertionError("not a label_values query: " + variable);
                    }
                    return new Variable(variable.path("name").asText(), query.group(1), query.group(2));
                })
                .toList();
    }

    static List<JsonNode> alerts() {
        return yaml("alerts.yml").findParents("alert");
    }
}
