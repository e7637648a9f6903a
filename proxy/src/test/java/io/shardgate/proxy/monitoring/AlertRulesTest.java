package io.shardgate.proxy.monitoring;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import org.junit.jupiter.api.Test;

class AlertRulesTest {
    private final List<String> names = Shipped.yaml("alerts.yml").findValuesAsText("alert");

    @Test
    void eachAlertHasACaseInWhichItFiresAndOneInWhichItDoesNot() {
        List<JsonNode> cases = Shipped.yaml("alerts.test.yml").findParents("alertname");
        for (boolean quiet : List.of(true, false)) {
            assertThat(cases)
                    .filteredOn(each -> each.path("exp_alerts").isEmpty() == quiet)
                    .extracting(each -> each.path("alertname").asText())
                    .hasSameElementsAs(names);
        }
    }

    @Test
    void eachAlertPointsAtItsRunbookEntry() throws IOException {
        String runbook = Files.readString(Path.of("../docs/monitoring.md"));
        assertThat(PromQl.find("(?m)^### (Shardgate\\w+)$", runbook))
                .isNotEmpty()
                .isEqualTo(names);
        for (JsonNode alert : Shipped.alerts()) {
            assertThat(alert.at("/annotations/runbook").asText())
                    .isEqualTo(
                            "docs/monitoring.md#" + alert.path("alert").asText().toLowerCase(Locale.ROOT));
        }
    }
}
