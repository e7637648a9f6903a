package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.plan.Filters;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/** The statements of a write that a shard with strays has refused for their {@code _id}. */
final class Duplicates {
    private static final Set<String> INSERTING = Set.of("insert", "update", "findAndModify", "findandmodify");

    private final Command write;
    private final WritePlanner planner;
    private final List<Doc> entries;
    private final SortedMap<Integer, Element> ids = new TreeMap<>();

    private Duplicates(Command write, ShardMap map) {
        this.write = write;
        this.planner = new WritePlanner(write, map);
        this.entries = planner.entries();
    }

    /** Null if there are none. */
    static @Nullable Duplicates in(Doc reply, Command write, String shard, ShardMap map) {
        if (Replies.isClean(reply)
                || !INSERTING.contains(write.name())
                || map.moves().of(write.namespace()).straysOn(shard).isEmpty()) {
            return null;
        }
        List<Doc> errors = (write.name().equalsIgnoreCase("findAndModify") ? List.of(reply) : reply.docs("writeErrors"))
                .stream().filter(Duplicates::isOfId).toList();
        if (errors.isEmpty()) {
            return null;
        }
        Duplicates found = new Duplicates(write, map);
        errors.forEach(found::add);
        return found.ids.isEmpty() ? null : found;
    }

    /** The later ones of very many errors have no details. */
    private static boolean isOfId(Doc error) {
        return ErrorCode.DUPLICATE_KEY.isIn(error)
                && error.doc("keyPattern").without("_id").isEmpty();
    }

    /** The statement comes first, since under a collation the error has a string's sort key in its place. */
    private void add(Doc error) {
        int index = (int) error.number("index", 0);
        Element named = idIn(entries.get(index));
        Element id = named != null ? named : error.doc("keyValue").get("_id");
        if (id != null) {
            ids.put(index, id);
        }
    }

    /** The id that the statement would insert, if that is plain to see. */
    private @Nullable Element idIn(Doc entry) {
        Statement statement = planner.statement(entry);
        if (statement == null) {
            return validId(entry.get("_id"));
        }
        return statement.upsert() ? Filters.equalityOn(statement.filter(), "_id") : null;
    }

    /** The shard has yet to check the later statements, and a search for one of these would fail or match other ids. */
    private static @Nullable Element validId(@Nullable Element id) {
        boolean invalid = id == null
                || id.isArray()
                || id.type() == BsonType.REGULAR_EXPRESSION
                || id.type() == BsonType.UNDEFINED
                || id.children().elements().stream().anyMatch(Statement::isUpdateOperator);
        return invalid ? null : id;
    }

    boolean stoppedTheRest() {
        return write.isInTransaction() || write.body().flag("ordered", true);
    }

    boolean has(int index) {
        return ids.containsKey(index);
    }

    /** Their ids, and those of the statements that they kept from running, which would else fail one by one. */
    List<Element> suspects() {
        List<Element> suspects = new ArrayList<>(ids.values());
        if (stoppedTheRest()) {
            for (Doc entry : entries.subList(ids.lastKey() + 1, entries.size())) {
                Element id = idIn(entry);
                if (id != null) {
                    suspects.add(id);
                }
            }
        }
        return suspects;
    }

    /** The places of those whose ids are free now. */
    List<Integer> freedBy(Eviction eviction) {
        List<Integer> freed = new ArrayList<>();
        ids.forEach((index, id) -> {
            if (!eviction.isTaken(id)) {
                freed.add(index);
            }
        });
        return freed;
    }
}
