package io.shardgate.proxy.inspect;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.admin.DefinitionLock;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Records;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;

/** Compares a sharded collection's indexes across the shards. */
record IndexCheck(Steady steady, Findings findings) {
    /** A command reaches the shards in turn, so a difference counts only if it stands while none is running. */
    void run() {
        Deadline deadline = steady.deadline();
        List<String> seen = steady.look(this::differences);
        while (!seen.isEmpty()) {
            boolean busy = steady.look(this::isBeingChanged);
            List<String> again = steady.look(this::differences);
            if (!busy && again.equals(seen) && !steady.look(this::isBeingChanged)) {
                seen.forEach(text -> findings.fault(Findings.Kind.INDEX, text));
                return;
            }
            seen = again;
            if (!seen.isEmpty()) {
                steady.inspection().breathe(deadline, "its indexes differ while a command is changing them");
            }
        }
    }

    private List<String> differences(ShardMap map) {
        Namespace namespace = steady.namespace();
        List<String> differences = new ArrayList<>();
        if (map.collection(namespace) == null) {
            return differences;
        }
        List<String> shards = new ArrayList<>();
        Map<String, Map<String, Doc>> byName = new TreeMap<>();
        for (String shard : map.shardNames()) {
            try {
                steady.inspection()
                        .list(shard, Command.of(namespace.database(), Doc.of("listIndexes", namespace.collection())))
                        .forEach(spec -> byName.computeIfAbsent(spec.string("name"), name -> new LinkedHashMap<>())
                                .put(shard, meaningOf(spec)));
                shards.add(shard);
            } catch (CommandException e) {
                if (!ErrorCode.NAMESPACE_NOT_FOUND.isIn(e.reply())) {
                    throw e;
                }
                differences.add(namespace + " is missing on " + shard + ", with all its indexes");
            }
        }
        byName.forEach((name, specs) -> {
            String index = namespace + " index '" + name + "' is ";
            List<String> lacking =
                    shards.stream().filter(shard -> !specs.containsKey(shard)).toList();
            Element any = Element.of(specs.values().iterator().next());
            if (!lacking.isEmpty()) {
                differences.add(index + "missing on " + String.join(" and ", lacking));
            } else if (specs.values().stream().anyMatch(spec -> BsonOrder.compare(Element.of(spec), any) != 0)) {
                differences.add(index
                        + specs.entrySet().stream()
                                .map(spec -> spec.getValue() + " on " + spec.getKey())
                                .collect(Collectors.joining(", ")));
            }
        });
        return differences;
    }

    /** Without what differs by the server's version or by how the index was asked for. */
    private static Doc meaningOf(Doc spec) {
        DocBuilder meaning = new DocBuilder();
        spec.without("name", "v", "ns", "background").elements().stream()
                .filter(field ->
                        !Set.of("unique", "sparse", "hidden").contains(field.name()) || spec.flag(field.name()))
                .sorted(Comparator.comparing(Element::name))
                .forEach(meaning::add);
        return meaning.build();
    }

    /** Whether a router that has a lease holds the collection's definition lock. */
    private boolean isBeingChanged(ShardMap map) {
        Inspection inspection = steady.inspection();
        Command locks = Records.find(
                DefinitionLock.COLLECTION,
                Doc.of("namespace", steady.namespace().toString()));
        return map.shardNames().stream()
                .filter(shard -> Dialect.of(map, shard).has(Dialect.Feature.ROUTER_RECORDS))
                .anyMatch(shard -> inspection.list(shard, locks).stream()
                        .anyMatch(lock -> Async.await(inspection.greet(map, shard))
                                .routers()
                                .contains(lock.string("router"))));
    }
}
