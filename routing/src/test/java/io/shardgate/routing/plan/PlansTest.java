package io.shardgate.routing.plan;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.ShardedCollection;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.json.JsonMode;
import org.bson.json.JsonWriterSettings;
import org.junit.jupiter.api.Test;

/** Runs plans.txt. On a mismatch, target/plans.txt is the same file with the actual plans, ready to diff. */
class PlansTest {
    private static final String ARROW = " => ";
    private static final String COLLECTION = "collection ";
    private static final Path ACTUAL = Path.of("target", "plans.txt");
    private static final JsonWriterSettings SHELL =
            JsonWriterSettings.builder().outputMode(JsonMode.SHELL).build();

    @Test
    void everyFilterGetsItsPlan() throws Exception {
        List<String> lines = Files.readAllLines(
                Path.of(PlansTest.class.getResource("plans.txt").toURI()));
        List<String> actual = new ArrayList<>();
        ShardedCollection collection = null;
        for (String line : lines) {
            if (line.startsWith(COLLECTION)) {
                collection = Layouts.parse(line.substring(COLLECTION.length()));
            }
            boolean isCase = !line.isEmpty() && !line.startsWith("#") && !line.startsWith(COLLECTION);
            actual.add(isCase ? replan(collection, line) : line);
        }
        Files.deleteIfExists(ACTUAL);
        if (!actual.equals(lines)) {
            Files.write(ACTUAL, actual);
        }
        assertThat(lines).anyMatch(line -> line.startsWith("{"));
        assertThat(IntStream.range(0, lines.size())
                        .filter(i -> !actual.get(i).equals(lines.get(i)))
                        .mapToObj(i -> "line " + (i + 1) + ": " + actual.get(i)))
                .as("plans that differ; all are in %s", ACTUAL)
                .isEmpty();
    }

    /** The line itself if it is right, else the line that would be. */
    private static String replan(ShardedCollection collection, String line) {
        String[] halves = line.split(ARROW, 2);
        Doc command = Doc.parse(halves[0]);
        Target plan = Planner.target(collection, command.doc("filter"), command.doc("collation"), command.doc("let"));
        String[] words = halves[1].split(" ", 3);
        Target expected = new Target(
                words[0].chars().mapToObj(Character::toString).toList(),
                words.length == 3 ? Doc.parse(words[2]) : null,
                Target.Reason.valueOf(words[1]));
        if (plan.equals(expected)) {
            return line;
        }
        String key =
                plan.exactKey() == null ? "" : " " + plan.exactKey().toBson().toJson(SHELL);
        return halves[0] + ARROW + String.join("", plan.shards()) + " " + plan.reason() + key;
    }
}
