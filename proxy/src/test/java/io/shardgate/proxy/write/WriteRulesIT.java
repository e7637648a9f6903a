package io.shardgate.proxy.write;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.write.Rig.Mode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;

/** Runs the tables in {@code write-rules}; their README says how to read them. */
class WriteRulesIT {
    private static final List<Rig> RIGS = new ArrayList<>();

    @AfterAll
    static void close() {
        RIGS.forEach(Rig::close);
    }

    @TestFactory
    Stream<DynamicTest> targeting() throws IOException {
        return table("targeting");
    }

    @TestFactory
    Stream<DynamicTest> keyChanges() throws IOException {
        return table("key-changes");
    }

    @TestFactory
    Stream<DynamicTest> batches() throws IOException {
        return table("batches");
    }

    @TestFactory
    Stream<DynamicTest> options() throws IOException {
        return table("options");
    }

    private static Stream<DynamicTest> table(String name) throws IOException {
        List<DynamicTest> tests = new ArrayList<>();
        Rig rig = null;
        List<BsonDocument> documents = new ArrayList<>();
        for (String line : Files.readAllLines(Path.of("src/test/resources/write-rules", name + ".txt"))) {
            if (line.isBlank() || line.startsWith("#")) {
                continue;
            }
            List<String> cells =
                    Stream.of(line.split("\\|", -1)).map(String::strip).toList();
            switch (cells.get(0)) {
                case "key" -> {
                    rig = new Rig(new Twin(
                            cells.get(1), cells.subList(2, cells.size()).toArray(String[]::new)));
                    RIGS.add(rig);
                    documents = new ArrayList<>();
                }
                case "document" -> documents.add(doc(cells.get(1)));
                case "setup" -> {
                    BsonDocument command = rig.command(cells.get(1), cells.get(2));
                    TestCluster.router().operator().getDatabase(Twin.DATABASE).runCommand(command);
                    TestCluster.oracle().getDatabase(Twin.DATABASE).runCommand(command);
                }
                default -> addCases(tests, rig, documents, cells);
            }
        }
        return tests.stream();
    }

    private static void addCases(List<DynamicTest> tests, Rig rig, List<BsonDocument> documents, List<String> cells) {
        String[] outcomes = cells.get(0).split(" +", -1);
        assertThat(outcomes).hasSize(3);
        String name = cells.get(1);
        BsonDocument command = name.endsWith("*")
                ? rig.command(name.replace("*", ""), cells.get(2))
                : rig.statement(name, cells.get(2));
        for (Mode mode : Mode.values()) {
            String outcome = outcomes[mode == Mode.PLAIN ? 0 : mode == Mode.RETRYABLE ? 1 : 2];
            if (!outcome.equals("-") && !(mode == Mode.TRACKED && outcome.endsWith("'"))) {
                tests.add(DynamicTest.dynamicTest(mode + " " + name + " " + cells.get(2), () -> {
                    rig.reset(documents);
                    check(rig, mode, command, outcome.replace("'", ""));
                    if (cells.size() > 3 && outcome.startsWith("ok")) {
                        assertPlaces(rig.twin, doc(cells.get(3)));
                    }
                }));
            }
        }
    }

    private static void check(Rig rig, Mode mode, BsonDocument command, String outcome) {
        if (outcome.equals("ok") || outcome.startsWith("=")) {
            BsonDocument reply = rig.same(mode, command);
            assertThat(Rig.code(reply))
                    .as("%s", reply)
                    .isEqualTo(outcome.equals("ok") ? 0 : Integer.parseInt(outcome.substring(1)));
        } else {
            rig.refused(Integer.parseInt(outcome), mode, command);
        }
    }

    /** Checks the shard of each listed id, without the code that chose it. */
    private static void assertPlaces(Twin twin, BsonDocument places) {
        places.forEach((id, shard) -> assertThat(
                        twin.storedOn("shard" + shard.asInt32().getValue()))
                .anyMatch(document ->
                        document.get("_id").equals(doc("{id: %s}", id).get("id"))));
    }
}
