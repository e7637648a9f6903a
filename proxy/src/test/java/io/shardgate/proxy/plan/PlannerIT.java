package io.shardgate.proxy.plan;

import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.WriteConcern;
import com.mongodb.client.MongoDatabase;
import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.differential.Cases;
import io.shardgate.routing.plan.KeyEffect;
import io.shardgate.routing.plan.Planner;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.RawBsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** Holds the router's idea of order, hashes, matches and updates against mongod's own. */
class PlannerIT {
    private static final List<String> PATHS = List.of("a", "b", "b.x", "b.y", "b.0", "b.x.y", "c", "_id", "_id.x");

    private static MongoDatabase database;

    @BeforeAll
    static void connect() {
        database = TestCluster.oracle().getDatabase("planner_it").withWriteConcern(WriteConcern.W1);
        database.drop();
    }

    @AfterAll
    static void drop() {
        database.drop();
    }

    @Test
    void hashesAsMongodDoes() {
        List<Element> values = new ArrayList<>(values(new Cases(1)));
        values.addAll(Cases.list("[], [1, ['a']]"));
        insert("hashes", values.stream().map(value -> Doc.of("v", value)).toList());
        List<Doc> hashed = aggregate("hashes", "{$set: {hash: {$toHashedIndexKey: '$v'}}}");
        assertThat(hashed)
                .hasSameSizeAs(values)
                .allSatisfy(each -> assertThat(KeyHash.of(each.require("v")))
                        .as("%s", each)
                        .isEqualTo(each.require("hash").asLong()));
    }

    @Test
    void ordersAsMongodDoes() {
        List<Element> values = values(new Cases(2));
        List<Doc> documents = IntStream.range(0, values.size())
                .mapToObj(i -> Doc.of("_id", i, "v", values.get(i)))
                .toList();
        insert("order", documents);
        // Both sides break ties by _id, so values that only one of them holds equal show up too.
        assertThat(aggregate("order", "{$sort: {v: 1, _id: 1}}"))
                .containsExactlyElementsOf(documents.stream()
                        .sorted(Comparator.comparing(each -> each.require("v"), BsonOrder::compare))
                        .toList());
    }

    @Test
    void noShardThatHoldsAMatchIsLeftOut() {
        Cases cases = new Cases(3);
        List<Doc> documents = new ArrayList<>(List.of(Doc.of("c", 1)));
        for (Element value : Cases.STORED) {
            documents.add(Doc.of("a", value));
            documents.add(Doc.of("a", value, "b", cases.pick(Cases.STORED)));
            documents.add(Doc.of("a", cases.pick(Cases.STORED), "b", Doc.of("x", value)));
        }
        documents.removeIf(each -> key("{'b.x': 1}").keyOf(each) == null);
        insert("matches", documents);
        List<ShardedCollection> layouts = Stream.of(
                        "{a: 1}", "{a: 'hashed'}", "{'b.x': 1}", "{a: 1, b: 1}", "{a: 1, 'b.x': 'hashed'}")
                .map(key -> shardPerKey(key(key), documents))
                .toList();
        int narrowedWithMatches = 0;
        int rounds = 1500;
        for (int round = 0; round < rounds; round++) {
            Doc filter = cases.filter(2);
            Doc collation = cases.collation();
            Doc let = Doc.of("v", Doc.of("$literal", cases.pick(Cases.OPERANDS)));
            List<Doc> matches = batch(Doc.of(
                    "find", "matches", "filter", filter, "collation", collation, "let", let, "batchSize", 10_000));
            for (ShardedCollection layout : layouts) {
                Set<String> shards = Set.copyOf(
                        Planner.target(layout, filter, collation, let).shards());
                assertThat(matches.stream().filter(match -> !shards.contains(layout.ownerOf(match))))
                        .as("left out by key %s for %s, %s, %s", layout.key(), filter, collation, let)
                        .isEmpty();
                if (!matches.isEmpty() && shards.size() < layout.ranges().count()) {
                    narrowedWithMatches++;
                }
            }
        }
        assertThat(narrowedWithMatches).isGreaterThan(rounds / 2);
    }

    @Test
    void anUpdateThatIsSaidToKeepItsKeyDoes() {
        Cases cases = new Cases(4);
        List<Element> pool = Cases.list("""
                null, null, 1, 1.0, 1.5, NumberDecimal('1.5'), 'a', 'A', {x: 1}, {x: 'a', y: 2}, {x: null}, {y: 1}, [1],
                {x: [1]}, Timestamp(0, 0), undefined
                """);
        List<Doc> bounds = pool.stream()
                .flatMap(value -> Stream.of(value, Element.of(Doc.of("x", value))))
                .map(value -> Doc.of("_id", value, "a", value, "b", value))
                .toList();
        List<ShardedCollection> layouts = Stream.of(
                        "{a: 1}", "{a: 'hashed'}", "{'b.x': 1}", "{a: 1, b: 1}", "{_id: 1}", "{'_id.x': 1, a: 1}")
                .flatMap(key -> Stream.of(shardPerKey(key(key), bounds), shardPerKey(key(key), List.of())))
                .toList();
        int written = 0;
        int rounds = 600;
        for (int round = 0; round < rounds; round++) {
            List<Element> values = cases.some(3, () -> cases.pick(pool));
            Doc filter = cases
                    .some(2, () -> Doc.of(cases.pick(List.of("a", "a", "b", "b.x", "_id")), cases.pick(values)))
                    .stream()
                    .distinct()
                    .reduce(Doc.EMPTY, Doc::plus);
            Doc stored = cases.below(2) == 0 ? cases.document(values) : cases.document(pool);
            written += checkUpdate(layouts, stored, filter, cases.collation(), cases.update(PATHS, values));
        }
        assertThat(written).isGreaterThan(rounds);
    }

    /** Runs an upsert against one stored document, and counts the promises that its result bore out. */
    private static int checkUpdate(
            List<ShardedCollection> layouts, Doc stored, Doc filter, Doc collation, Element update) {
        run(Doc.parse("{delete: 'updates', deletes: [{q: {}, limit: 0}], writeConcern: {w: 1}}"));
        run(Doc.of("insert", "updates", "documents", List.of(stored), "writeConcern", Doc.of("w", 1)));
        List<Doc> before = batch(Doc.of("find", "updates"));
        Doc statement = Doc.of("q", filter, "u", update, "collation", collation, "upsert", true);
        Doc reply = run(Doc.of("update", "updates", "updates", List.of(statement), "writeConcern", Doc.of("w", 1)));
        if (reply.has("writeErrors")) {
            return 0;
        }
        List<Doc> all = batch(Doc.of("find", "updates"));
        Doc after = all.get(all.size() - 1);
        boolean upserted = reply.has("upserted");
        int promises = 0;
        for (ShardedCollection layout : layouts) {
            KeyPattern key = layout.key();
            Doc old = upserted
                    ? Planner.target(layout, filter, collation, Doc.EMPTY).exactKey()
                    : key.keyOf(before.get(0));
            if (!upserted && old == null) {
                continue;
            }
            String story = "key %s: %s turned %s into %s".formatted(key, statement, before, after);
            if (KeyEffect.leavesKeyAlone(layout, filter, collation, update, upserted)) {
                promises++;
                assertThat(layout.ownerOf(after))
                        .as(story)
                        .isEqualTo(layout.ranges().ownerOf(old));
                if (upserted) {
                    assertThat(key.keyOf(after)).as(story).isEqualTo(old);
                }
            }
            if (!upserted && KeyEffect.leavesKeyAlone(key, before.get(0), update)) {
                assertThat(key.keyOf(after)).as(story).isNotNull();
                assertThat(BsonOrder.compareKeys(key.keyOf(after), old))
                        .as(story)
                        .isZero();
            }
        }
        return promises;
    }

    /** A collection with a range and a shard for each of the documents' keys, so that any wrong key shows. */
    private static ShardedCollection shardPerKey(KeyPattern key, List<Doc> documents) {
        Set<Doc> mins = new TreeSet<>(BsonOrder::compareKeys);
        mins.add(key.min());
        documents.stream().map(key::keyOf).filter(Objects::nonNull).forEach(mins::add);
        mins.remove(key.max());
        List<String> owners =
                IntStream.range(0, mins.size()).mapToObj(i -> "s" + i).toList();
        Ranges ranges = new Ranges(key, List.copyOf(mins), owners);
        return new ShardedCollection(new Namespace("db", "c"), key, false, Doc.EMPTY, true, 0, ranges);
    }

    private static List<Element> values(Cases cases) {
        return Stream.concat(
                        Cases.STORED.stream(), Stream.generate(cases::value).limit(2000))
                .toList();
    }

    private static KeyPattern key(String pattern) {
        return KeyPattern.parse(Doc.parse(pattern));
    }

    private static void insert(String collection, List<Doc> documents) {
        assertThat(run(Doc.of("insert", collection, "documents", documents)).number("n", 0))
                .isEqualTo(documents.size());
    }

    private static List<Doc> aggregate(String collection, String stage) {
        return batch(Doc.of(
                "aggregate", collection, "pipeline", List.of(Doc.parse(stage)), "cursor", Doc.of("batchSize", 10_000)));
    }

    private static List<Doc> batch(Doc command) {
        Doc cursor = run(command).doc("cursor");
        assertThat(cursor.require("id").asLong()).isZero();
        return cursor.docs("firstBatch");
    }

    private static Doc run(Doc command) {
        return Doc.from(database.runCommand(command.toBson(), RawBsonDocument.class));
    }
}
