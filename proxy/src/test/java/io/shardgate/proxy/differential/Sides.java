package io.shardgate.proxy.differential;

import static io.shardgate.proxy.differential.Cases.json;
import static io.shardgate.proxy.differential.Query.Trait.UNORDERED;
import static io.shardgate.proxy.differential.Query.Trait.WRITES;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.bson.BsonArray;
import org.bson.BsonDocument;
import org.bson.BsonInt64;
import org.bson.BsonValue;

/** Puts a query to the router and to the oracle, and compares error codes, values, types and the order of fields. */
final class Sides implements AutoCloseable {
    private static final int REFUSED = 115;

    private record Answer(int code, String message, BsonArray results) {}

    private final WireClient router = new WireClient(TestCluster.router().address());
    private final WireClient oracle = new WireClient(TestCluster.oracleAddress());
    private final Queries.Names names;
    private final BsonDocument defaultCollation;
    private int answered;
    private int undefined;

    Sides(Queries.Names names, String defaultCollation) {
        this.names = names;
        this.defaultCollation = Json.doc(defaultCollation);
    }

    /** How many queries had results, and so proved more than that both sides fail or find nothing. */
    int answered() {
        return answered;
    }

    /** How many queries proved nothing, as the oracle disagreed with itself. */
    int undefined() {
        return undefined;
    }

    void onBoth(BsonDocument command) {
        List.of(router, oracle).forEach(side -> ok(side.run(Twin.DATABASE, command)));
    }

    /** The first difference between the answers, if the oracle's is defined. */
    Optional<String> difference(Query query) {
        BsonDocument command = BsonDocument.parse(query.command());
        Answer expected = ask(oracle, command, query.has(WRITES));
        Answer actual = ask(router, command, query.has(WRITES));
        if (actual.code() == REFUSED && query.has(Query.Trait.UNSUPPORTED)) {
            return Optional.empty();
        }
        Optional<String> difference = difference(query, command, expected, actual);
        if (difference.isPresent() && actual.code() != REFUSED && command.containsKey("pipeline")) {
            unoptimize("", command);
            if (difference(query, command, expected, ask(oracle, command, query.has(WRITES)))
                    .isPresent()) {
                undefined++;
                return Optional.empty();
            }
        }
        answered += expected.results().isEmpty() ? 0 : 1;
        return difference;
    }

    /**
     * Makes mongod run each stage as written, in its older engine. The newer one has other error codes and mangles MinKey,
     * MaxKey, symbols and code, and the optimizer moves some filters too far. Where that shows, there is no one answer.
     */
    private static void unoptimize(String name, BsonValue value) {
        if (value.isDocument()) {
            value.asDocument().forEach((field, inner) -> unoptimize(name.equals("$facet") ? "pipeline" : field, inner));
        } else if (name.equals("pipeline")) {
            BsonArray stages = value.asArray();
            for (int i = stages.size() - 1; i >= 0; i--) {
                unoptimize("", stages.get(i));
                stages.add(i, Json.doc("{$_internalInhibitOptimization: {}}"));
            }
        }
    }

    private Optional<String> difference(Query query, BsonDocument command, Answer expected, Answer actual) {
        if (expected.code() != actual.code()) {
            return Optional.of("the oracle gave code %d %s, the router %d %s"
                    .formatted(expected.code(), expected.message(), actual.code(), actual.message()));
        }
        if (json(expected.results()).equals(json(actual.results()))) {
            return Optional.empty();
        }
        String name = query.has(UNORDERED) ? "bag" : "";
        Latitude latitude = latitude(query, command, expected.results(), actual.results());
        return firstDifference(
                latitude.remove(name, expected.results()).asArray(),
                latitude.remove(name, actual.results()).asArray());
    }

    private static Optional<String> firstDifference(BsonArray expected, BsonArray actual) {
        for (int i = 0; i < Math.max(expected.size(), actual.size()); i++) {
            String wanted = i < expected.size() ? json(expected.get(i)) : "nothing";
            String given = i < actual.size() ? json(actual.get(i)) : "nothing";
            if (!wanted.equals(given)) {
                return Optional.of("result %d%n  of the oracle's %d: %s%n  of the router's %d: %s"
                        .formatted(i, expected.size(), wanted, actual.size(), given));
            }
        }
        return Optional.empty();
    }

    /** The oracle says which values are equal under the command's collation. */
    private Latitude latitude(Query query, BsonDocument command, BsonArray expected, BsonArray actual) {
        Map<String, BsonValue> open = new LinkedHashMap<>();
        Latitude collector = new Latitude(query, value -> open.computeIfAbsent(json(value), text -> value));
        List.of(expected, actual).forEach(results -> collector.remove("", results));
        List<BsonValue> values = List.copyOf(open.values());
        BsonDocument question = Json.doc("""
                        {aggregate: 1, cursor: {}, pipeline: [
                          {$documents: [{first: {$map: {input: '$$all', in: {$indexOfArray: ['$$all', '$$this']}}}}]}]}
                        """)
                .append("let", new BsonDocument("all", new BsonDocument("$literal", new BsonArray(values))))
                .append("collation", command.getDocument("collation", defaultCollation));
        BsonArray first =
                batch(oracle.run(Twin.DATABASE, question)).get(0).asDocument().getArray("first");
        Map<String, BsonValue> representatives = new HashMap<>();
        for (int i = 0; i < values.size(); i++) {
            representatives.put(
                    json(values.get(i)), values.get(first.get(i).asNumber().intValue()));
        }
        return new Latitude(query, value -> representatives.get(json(value)));
    }

    private Answer ask(WireClient side, BsonDocument command, boolean writes) {
        if (writes) {
            ok(side.run(
                    Twin.DATABASE,
                    "{aggregate: '%s', pipeline: [{$out: '%s'}], cursor: {}}",
                    names.plain(),
                    names.output()));
        }
        BsonDocument reply = side.run(Twin.DATABASE, command);
        List<BsonValue> results = new ArrayList<>();
        while (reply.containsKey("cursor")) {
            results.addAll(batch(reply));
            if (cursorId(reply) == 0) {
                break;
            }
            reply = side.run(
                    Twin.DATABASE,
                    new BsonDocument("getMore", new BsonInt64(cursorId(reply)))
                            .append("collection", command.get(command.getFirstKey()))
                            .append("batchSize", new BsonInt64(results.size() + 10L)));
        }
        if (code(reply) != 0) {
            return new Answer(code(reply), reply.getString("errmsg").getValue(), new BsonArray());
        }
        if (writes) {
            return ask(side, Json.doc("{find: '%s'}", names.output()), false);
        }
        if (reply.containsKey("values")) {
            results.add(new BsonDocument("set", reply.get("values")));
        } else if (reply.containsKey("n")) {
            results.add(new BsonDocument("n", reply.get("n")));
        }
        return new Answer(0, "", new BsonArray(results));
    }

    @Override
    public void close() {
        for (WireClient side : List.of(router, oracle)) {
            // A long run would otherwise leave mongod thousands of open files.
            List.of(names.sharded(), names.plain(), names.output())
                    .forEach(name -> side.run(Twin.DATABASE, "{drop: '%s'}", name));
            side.close();
        }
    }
}
