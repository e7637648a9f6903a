package io.shardgate.proxy.write;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.differential.Cases;
import io.shardgate.proxy.differential.Data;
import io.shardgate.proxy.differential.Trial;
import io.shardgate.proxy.differential.Writes;
import io.shardgate.proxy.write.Rig.Mode;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import org.bson.BsonDocument;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Seeded random writes. Each gives what one replica set gives, or breaks a key rule and changes nothing. */
class WriteDifferentialIT {
    private static final int STEPS = 45;
    private static final Set<Integer> KEY_RULES = Set.of(20, 54, 61, 72, 31025);

    @ParameterizedTest
    @MethodSource("io.shardgate.proxy.differential.Trial#all")
    void writesMatchTheOracle(Trial trial) {
        Cases cases = new Cases(trial.seed());
        Twin twin = trial.create();
        Data data = trial.data(cases);
        Writes writes = new Writes(cases, data, twin.name());
        int accepted = 0;
        try (Rig rig = new Rig(twin)) {
            for (int step = 0; step < STEPS; step++) {
                if (step % 15 == 0) {
                    rig.reset(data.documents(14));
                }
                Mode mode = cases.pick(List.of(Mode.values()));
                List<BsonDocument> before = contents(twin.oracle(), doc("{}"));
                String command = writes.next(before, mode == Mode.RETRYABLE);
                try {
                    accepted += isAccepted(trial, rig, mode, BsonDocument.parse(command), before) ? 1 : 0;
                } catch (AssertionError e) {
                    throw new AssertionError("%s, %s:%n%s".formatted(trial, mode, command), e);
                }
            }
        }
        assertThat(accepted).as("writes that broke no key rule").isGreaterThan(STEPS / 2);
        List.of(twin.sharded(), twin.oracle()).forEach(MongoCollection::drop);
    }

    private static boolean isAccepted(
            Trial trial, Rig rig, Mode mode, BsonDocument command, List<BsonDocument> before) {
        Twin twin = rig.twin;
        BsonDocument reply = rig.run(mode, command);
        boolean breaksRule = KEY_RULES.contains(Rig.code(reply));
        boolean refused = breaksRule || (mode == Mode.TRACKED && Rig.code(reply) == 112);
        if (breaksRule) {
            List<BsonDocument> keys = contents(twin.oracle(), trial.keyFields());
            try (WireClient oracle = new WireClient(TestCluster.oracleAddress())) {
                if (Rig.code(oracle.run(Twin.DATABASE, command)) == 0) {
                    assertThat(contents(twin.oracle(), trial.keyFields()))
                            .as("the keys after a write that got %s", reply)
                            .isNotEqualTo(keys);
                }
            }
            twin.oracle().deleteMany(doc("{}"));
            if (!before.isEmpty()) {
                twin.oracle().insertMany(before);
            }
        } else if (!refused) {
            rig.matchOracle(mode, command, reply);
        }
        // Documents are equal whatever the order of their fields, but their text is not.
        twin.same(side -> contents(side, doc("{}")).stream().map(Cases::json).toList());
        return !refused;
    }

    private static List<BsonDocument> contents(MongoCollection<BsonDocument> side, BsonDocument fields) {
        return side.find().projection(fields).sort(doc("{_id: 1}")).into(new ArrayList<>());
    }
}
