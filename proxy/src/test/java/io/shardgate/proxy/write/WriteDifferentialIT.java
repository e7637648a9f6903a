package io.shardgate.proxy.write;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Twin;
import io.shardgate.proxy.write.Rig.Mode;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Seeded random writes. Each gives what one replica set gives, or breaks a key rule and changes nothing. */
class WriteDifferentialIT {
    private static final int STEPS = Integer.getInteger("shardgate.steps", 80);
    private static final Set<Integer> KEY_RULES = Set.of(20, 54, 61, 72, 31025);
    private static final List<String> KEYS =
            List.of("1", "2", "1.0", "12", "{$numberLong: '12'}", "25", "-3.5", "null", "'a'", "'B'", "true", "{x: 1}");

    private final Random random = new Random(Long.getLong("shardgate.seed", 4));
    private int nextId = 100;

    @ParameterizedTest
    @ValueSource(strings = {"ranged", "hashed", "compound"})
    void randomWritesMatchTheOracle(String kind) {
        Twin twin = switch (kind) {
            case "ranged" -> Twin.ranged();
            case "hashed" -> new Twin("{k: 'hashed'}");
            default -> new Twin("{k: 1, 's.t': 1}", "{k: 1, 's.t': 2}", "{k: 12, 's.t': 12}");
        };
        int accepted = 0;
        try (Rig rig = new Rig(twin)) {
            for (int step = 0; step < STEPS; step++) {
                if (step % 20 == 0) {
                    rig.reset(IntStream.range(0, 12)
                            .mapToObj(id -> doc("{_id: %s, k: %s, s: {t: %s}, n: %s}", id, key(), key(), id % 4))
                            .toList());
                }
                Mode mode = List.of(Mode.values()).get(random.nextInt(4));
                BsonDocument command = command(rig, mode);
                BsonDocument reply = rig.run(mode, command);
                if (KEY_RULES.contains(Rig.code(reply)) || (mode == Mode.TRACKED && Rig.code(reply) == 112)) {
                    twin.assertConsistent();
                } else {
                    rig.matchOracle(mode, command, reply);
                    accepted++;
                }
            }
        }
        assertThat(accepted).isGreaterThan(STEPS / 2);
    }

    private BsonDocument command(Rig rig, Mode mode) {
        String filter = pick(
                "k: " + key(),
                "k: " + key() + ", 's.t': " + key(),
                "n: " + random.nextInt(5),
                "k: {$in: [" + key() + ", " + key() + "]}",
                "k: {$gte: 2}");
        String one = pick("", "k: " + key() + ", ") + "_id: " + random.nextInt(12);
        String update = pick(
                "{$inc: {n: 1}}",
                "{$set: {k: " + key() + "}}",
                "{$set: {s: {t: " + key() + "}}}",
                "{$unset: {k: 1}}",
                "{$max: {k: 12}}",
                "{$rename: {n: 'k'}}",
                "[{$set: {k: '$n'}}]",
                "[{$set: {k: '$k', n: 3}}]",
                "{$set: {k: [1]}}");
        return switch (random.nextInt(mode == Mode.RETRYABLE ? 6 : 8)) {
            case 0 ->
                rig.statement("update", "{q: {" + one + "}, u: " + pick(update, "{k: " + key() + ", n: 1}") + "}");
            case 1 ->
                rig.statement(
                        "update", "{q: {" + filter + ", _id: " + nextId++ + "}, u: " + update + ", upsert: true}");
            case 2, 3 ->
                rig.statement(
                        "findAndModify",
                        "query: {" + filter + "}, sort: {n: -1, _id: 1}, update: " + update + ", new: "
                                + random.nextBoolean());
            case 4 -> rig.statement("findAndModify", "query: {" + filter + "}, sort: {_id: -1}, remove: true");
            case 5 -> rig.statement("delete", "{q: {" + one + "}, limit: 1}");
            case 6 -> rig.statement("update", "{q: {" + filter + "}, u: " + update + ", multi: true}");
            default -> rig.statement("delete", "{q: {" + filter + "}, limit: 0}");
        };
    }

    private String key() {
        return KEYS.get(random.nextInt(KEYS.size()));
    }

    private String pick(String... choices) {
        return choices[random.nextInt(choices.length)];
    }
}
