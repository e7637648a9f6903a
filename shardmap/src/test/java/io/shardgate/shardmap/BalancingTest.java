package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import java.time.Instant;
import java.time.LocalTime;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BalancingTest {
    /** As format 4 of the map holds it. Routers must go on reading this. */
    private static final Doc STORED = Doc.parse("""
            {"enabled": true, "window": {"start": "23:00", "stop": "06:30"},
             "bytesPerSecond": {"$numberLong": "5000000"}, "rangeMegabytes": {"$numberDouble": "64.0"},
             "collections": [
               {"namespace": "cinema.films.été", "optedOut": true, "rangeMegabytes": {"$numberDouble": "0.0"}},
               {"namespace": "shop.orders", "optedOut": false, "rangeMegabytes": {"$numberDouble": "0.1"}}],
             "router": "r1", "evening": true}""");

    private static final Namespace ORDERS = new Namespace("shop", "orders");
    private static final Balancing SAMPLE = new Balancing(
            true,
            new Balancing.Window(LocalTime.of(23, 0), LocalTime.of(6, 30)),
            5_000_000,
            64,
            Map.of(SampleMap.FILMS, new Balancing.Rule(true, 0), ORDERS, new Balancing.Rule(false, 0.1)),
            new Balancing.Claim("r1", true));

    @Test
    void theStoredFormStaysAsItIs() {
        assertThat(Balancing.decode(STORED)).isEqualTo(SAMPLE);
        assertThat(SAMPLE.encode()).isEqualTo(STORED);
        ShardMap map = SampleMap.build().withBalancing(SAMPLE);
        assertThat(MapFormat.decode(MapFormat.encode(map))).isEqualTo(map);
    }

    @Test
    void aDropForgetsOnlyItsOwnRules() {
        ShardMap dropped = SampleMap.build().withBalancing(SAMPLE).withoutCollections(Scope.ofDatabase("cinema"), 1);
        assertThat(dropped.balancing().rules()).containsOnlyKeys(ORDERS);
    }

    @Test
    void aRuleThatSaysNothingIsNotKept() {
        Balancing optedOut = Balancing.DEFAULT.withRule(ORDERS, new Balancing.Rule(true, 0));
        assertThat(optedOut.withRule(ORDERS, Balancing.Rule.NONE)).isEqualTo(Balancing.DEFAULT);
    }

    @ParameterizedTest
    @CsvSource({
        "09:00, 17:00, 08:59, false",
        "09:00, 17:00, 09:00, true",
        "09:00, 17:00, 17:00, false",
        "23:00, 06:00, 22:59, false",
        "23:00, 06:00, 23:00, true",
        "23:00, 06:00, 00:00, true",
        "23:00, 06:00, 05:59, true",
        "23:00, 06:00, 06:00, false"
    })
    void aWindowHoldsItsStartButNotItsStop(LocalTime start, LocalTime stop, String time, boolean open) {
        assertThat(new Balancing.Window(start, stop).contains(Instant.parse("2025-03-01T" + time + ":00Z")))
                .isEqualTo(open);
    }
}
