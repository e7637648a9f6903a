package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Turns the updates of {@code config} by which shells set up the balancer into one change of the map, and refuses the rest. */
public record ConfigWrites(Cluster cluster) {
    private static final Set<String> WRITES = Set.of("insert", "update", "delete", "findAndModify", "findandmodify");

    /** Changes one field; a null value unsets it. */
    private interface Target {
        Balancing with(Balancing settings, String field, @Nullable Element value);
    }

    public static boolean answers(Command command) {
        return WRITES.contains(command.name()) && command.database().equals("config") && !command.isInTransaction();
    }

    public Doc run(Command command) {
        String collection = command.namespace().collection();
        if (!command.name().equals("update")
                || !Set.of("settings", "collections").contains(collection)) {
            throw refusal();
        }
        List<Doc> statements = command.documents("updates");
        if (statements.isEmpty()) {
            throw ErrorCode.INVALID_LENGTH.error("an update needs at least one statement");
        }
        AtomicReference<Doc> counts = new AtomicReference<>(Doc.EMPTY);
        cluster.maps().update(map -> {
            Balancing settings = map.balancing();
            int matched = 0;
            int modified = 0;
            for (Doc statement : statements) {
                Optional<Target> target = target(map, collection, statement);
                if (target.isPresent()) {
                    Balancing next = apply(settings, target.get(), statement);
                    matched++;
                    modified += next.equals(settings) ? 0 : 1;
                    settings = next;
                }
            }
            counts.set(Doc.of("n", matched, "nModified", modified));
            return map.withBalancing(settings);
        });
        return Replies.ok(requireNonNull(counts.get()));
    }

    /** Empty if no document matches. */
    private static Optional<Target> target(ShardMap map, String collection, Doc statement) {
        Doc filter = statement.doc("q");
        if (filter.elements().size() != 1
                || !filter.has("_id")
                || !filter.require("_id").isString()) {
            throw refusal();
        }
        String id = filter.string("_id");
        if (collection.equals("settings")) {
            return Optional.of((settings, field, value) -> ConfigSettings.with(settings, id, field, value));
        }
        Optional<Namespace> sharded = map.collections().keySet().stream()
                .filter(namespace -> namespace.toString().equals(id))
                .findFirst();
        if (sharded.isEmpty() && statement.flag("upsert")) {
            throw ErrorCode.NAMESPACE_NOT_SHARDED.error(id + " is not sharded");
        }
        return sharded.map(ConfigWrites::optOutOf);
    }

    private static Target optOutOf(Namespace namespace) {
        return (settings, field, value) -> {
            if (!field.equals("noBalance")) {
                throw refusal();
            }
            double size = settings.ruleOf(namespace).rangeMegabytes();
            return settings.withRule(namespace, new Balancing.Rule(value != null && value.asBoolean(), size));
        };
    }

    private static Balancing apply(Balancing settings, Target target, Doc statement) {
        Element update = statement.require("u");
        if (!update.isDoc() || update.asDoc().isEmpty()) {
            throw refusal();
        }
        Balancing result = settings;
        for (Element operator : update.asDoc()) {
            boolean sets = operator.isNamed("$set");
            if (!sets && !operator.isNamed("$unset")) {
                throw refusal();
            }
            for (Element field : operator.asDoc()) {
                boolean repeatsId = sets
                        && field.isNamed("_id")
                        && field.isIdentical(statement.doc("q").require("_id"));
                if (!repeatsId) {
                    result = target.with(result, field.name(), sets ? field : null);
                }
            }
        }
        return result;
    }

    private static CommandException refusal() {
        return CommandException.unsupported(
                "this write to the database config",
                "use the sh helpers, or update by _id, with $set or $unset, the documents balancer and chunksize of"
                        + " config.settings or the field noBalance in config.collections");
    }
}
