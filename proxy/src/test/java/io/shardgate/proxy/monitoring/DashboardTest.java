package io.shardgate.proxy.monitoring;

import static io.shardgate.proxy.monitoring.Shipped.DASHBOARD;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

/** The rules of Grafana's dashboard-linter, and ours for what only a look at the rendered page would show. */
class DashboardTest {
    private static final String DATA_SOURCE = "${datasource}";

    @Test
    void readsFromHealthDownToTheProcess() {
        assertThat(Shipped.panelsAndRows())
                .filteredOn(panel -> text(panel, "/type").equals("row"))
                .allSatisfy(row -> assertThat(row.path("panels"))
                        .as("panels folded into a row would escape these tests")
                        .isEmpty())
                .extracting(row -> text(row, "/title"))
                .startsWith("Health")
                .containsSubsequence("Traffic", "Shards", "Routing", "Change streams", "Transactions", "Process");
        assertThat(Shipped.panelsAndRows())
                .extracting(panel -> panel.at("/gridPos/y").asInt() * 24
                        + panel.at("/gridPos/x").asInt())
                .isSorted();
    }

    @Test
    void panelsFitTheGridAndDoNotOverlap() {
        Map<List<Integer>, String> cells = new HashMap<>();
        for (JsonNode panel : Shipped.panelsAndRows()) {
            String title = text(panel, "/title");
            int left = panel.requiredAt("/gridPos/x").asInt();
            int top = panel.requiredAt("/gridPos/y").asInt();
            int width = panel.at("/gridPos/w").asInt();
            int height = panel.at("/gridPos/h").asInt();
            assertThat(left).as(title).isNotNegative();
            assertThat(width).as(title).isBetween(1, 24 - left);
            assertThat(height).as(title).isPositive();
            for (int x = left; x < left + width; x++) {
                for (int y = top; y < top + height; y++) {
                    assertThat(cells.put(List.of(x, y), title))
                            .as("the panel under %s", title)
                            .isNull();
                }
            }
        }
    }

    @Test
    void idsAreUnique() {
        assertThat(Shipped.panelsAndRows())
                .extracting(panel -> panel.required("id"))
                .doesNotHaveDuplicates();
        assertThat(Shipped.panels())
                .allSatisfy(panel -> assertThat(panel.path("targets"))
                        .extracting(target -> target.required("refId"))
                        .isNotEmpty()
                        .doesNotHaveDuplicates());
    }

    @Test
    void eachPanelIsOfACoreTypeWithAUnitAndSaysWhatBadLooksLike() {
        for (JsonNode panel : Shipped.panels()) {
            String title = text(panel, "/title");
            assertThat(title).isNotBlank();
            assertThat(text(panel, "/type")).as(title).isIn("stat", "table", "timeseries");
            assertThat(text(panel, "/description")).as(title).contains("Bad: ");
            assertThat(text(panel, "/fieldConfig/defaults/unit"))
                    .as(title)
                    .isIn("none", "short", "percentunit", "s", "bytes", "reqps", "ops");
        }
    }

    @Test
    void aTileWithoutDataDoesNotLookHealthy() {
        assertThat(Shipped.panels())
                .filteredOn(panel -> text(panel, "/type").equals("stat"))
                .isNotEmpty()
                .allSatisfy(tile -> {
                    assertThat(tile.at("/targets/0/instant").asBoolean()).isTrue();
                    assertThat(text(tile, "/fieldConfig/defaults/mappings/0/options/match"))
                            .isEqualTo("null+nan");
                });
    }

    @Test
    void overridesNameColumnsThatTheTableHas() {
        for (JsonNode panel : Shipped.panels()) {
            if (text(panel, "/type").equals("table")) {
                assertThat(panel.findValue("renameByName"))
                        .as(text(panel, "/title"))
                        .contains(panel.at("/options/sortBy/0/displayName"))
                        .containsAll(panel.findValues("matcher").stream()
                                .map(matcher -> matcher.path("options"))
                                .toList());
            }
        }
    }

    @Test
    void isNotEditableAndUsesOneDataSourceVariable() {
        assertThat(DASHBOARD.required("editable").asBoolean()).isFalse();
        assertThat(DASHBOARD.at("/templating/list"))
                .filteredOn(variable -> text(variable, "/type").equals("datasource"))
                .extracting(variable ->
                        List.of(text(variable, "/name"), text(variable, "/label"), text(variable, "/query")))
                .containsExactly(List.of("datasource", "Data source", "prometheus"));
        assertThat(Shipped.panels()).allMatch(panel -> panel.has("datasource"));
        assertThat(DASHBOARD.findValues("datasource"))
                .extracting(source -> text(source, "/uid"))
                .containsOnly(DATA_SOURCE);
    }

    @Test
    void variablesTakeManyValuesAndFollowTheTimeRange() {
        assertThat(DASHBOARD.at("/templating/list"))
                .filteredOn(variable -> text(variable, "/type").equals("query"))
                .allSatisfy(variable -> {
                    assertThat(text(variable, "/datasource/uid")).isEqualTo(DATA_SOURCE);
                    assertThat(variable.path("multi").asBoolean()).isTrue();
                    assertThat(text(variable, "/allValue")).isEqualTo(".+");
                    assertThat(variable.path("refresh").asInt()).isEqualTo(2);
                })
                .extracting(variable -> text(variable, "/label"))
                .containsExactly("Job", "Instance", "Shard", "Collection");
    }

    @Test
    void everySelectorMatchesJobAndInstance() {
        for (Shipped.Query query : Shipped.queries()) {
            assertThat(PromQl.selectors(query.expression()))
                    .as(query.panel())
                    .hasSameSizeAs(PromQl.find("(\\{)", query.expression()))
                    .isNotEmpty()
                    .allSatisfy(selector ->
                            assertThat(selector.matchers()).contains("job=~\"$job\"", "instance=~\"$instance\""));
        }
    }

    @Test
    void countersAreRatesOverTheRateIntervalAndNothingHidesAMissingSeries() {
        for (Shipped.Query query : Shipped.queries()) {
            assertThat(query.expression().replaceAll("(rate|increase)\\(\\w+\\{[^}]*}\\[\\$__rate_interval]\\)", ""))
                    .as(query.panel())
                    .doesNotContain("rate(", "increase(", "vector(")
                    .doesNotContainPattern("_(total|bucket|sum|count)\\b");
        }
    }

    private static String text(JsonNode node, String pointer) {
        return node.at(pointer).asText();
    }
}
