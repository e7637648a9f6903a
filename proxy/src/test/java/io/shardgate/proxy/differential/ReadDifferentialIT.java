package io.shardgate.proxy.differential;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import java.util.ArrayList;
import java.util.List;
import org.bson.BsonArray;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Seeded reads and pipelines give what one replica set gives: the same results, or the same error code. */
class ReadDifferentialIT {
    private static final int QUERIES = 150;

    @ParameterizedTest
    @MethodSource("io.shardgate.proxy.differential.Trial#all")
    void readsMatchTheOracle(Trial trial) {
        Cases cases = new Cases(trial.seed());
        Data data = trial.data(cases);
        Twin twin = trial.create().insert(data.documents(60));
        Queries.Names names = new Queries.Names(twin.name(), twin.name() + "plain", twin.name() + "output");
        Queries queries = new Queries(cases, data, names);
        List<String> differences = new ArrayList<>();
        try (Sides sides = new Sides(names, trial.collation())) {
            sides.onBoth(
                    Json.doc("{insert: '%s'}", names.plain()).append("documents", new BsonArray(data.documents(12))));
            assertThat(TestCluster.SHARDS)
                    .allSatisfy(shard -> assertThat(twin.storedOn(shard)).isNotEmpty());

            for (int i = 0; i < QUERIES; i++) {
                Query query = queries.next();
                sides.difference(query).ifPresent(found -> differences.add("\n" + query.command() + "\n  " + found));
            }

            assertThat(differences)
                    .withFailMessage(() -> trial + ":" + String.join("", differences))
                    .isEmpty();
            assertThat(sides.answered()).as("queries with results").isGreaterThan(QUERIES / 2);
            assertThat(sides.undefined()).as("queries with no one answer").isLessThan(QUERIES / 10);
        }
    }
}
