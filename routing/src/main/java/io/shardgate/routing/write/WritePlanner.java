package io.shardgate.routing.write;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.KeyRefusal;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.plan.KeyEffect;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.plan.Target;
import io.shardgate.routing.transaction.TransactionId;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.UUID;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.bson.types.ObjectId;
import org.jspecify.annotations.Nullable;

/** Plans the statements of one write command, from the map alone. */
public final class WritePlanner {
    private static final Doc UNSET_TIME_IN_KEY =
            KeyRefusal.UNSET_TIME_IN_KEY.error().reply();

    private final Command command;
    private final @Nullable ShardedCollection collection;
    private final String home;

    WritePlanner(Command command, ShardMap map) {
        this.command = command;
        this.collection = map.collection(command.namespace());
        this.home = Cluster.homeOf(map, command.database());
    }

    /** The one shard that can run the whole command as it is, outside a transaction; null if there is none. */
    public static @Nullable String soleShard(Command command, ShardMap map) {
        WritePlanner planner = new WritePlanner(command, map);
        if (planner.collection == null) {
            return planner.home;
        }
        List<Doc> entries = planner.entries();
        String sole = entries.isEmpty() ? planner.home : null;
        for (int i = 0; i < entries.size(); i++) {
            if (!(planner.plan(entries.get(i), i) instanceof WritePlan.Forward forward)
                    || forward.shards().size() > 1
                    || forward.statement().size() != entries.get(i).size()
                    || (sole != null && !sole.equals(forward.shards().get(0)))) {
                return null;
            }
            sole = forward.shards().get(0);
        }
        // Without a reply, a write that a stray is in the way of would be lost unseen.
        boolean hasStrays = sole != null
                && !map.moves().of(command.namespace()).straysOn(sole).isEmpty();
        return hasStrays && Writes.isUnacknowledged(command) ? null : sole;
    }

    boolean isFindAndModify() {
        return command.name().equalsIgnoreCase("findAndModify");
    }

    /** The name of the command's array of statements. */
    String field() {
        return switch (command.name()) {
            case "insert" -> "documents";
            case "update" -> "updates";
            default -> "deletes";
        };
    }

    List<Doc> entries() {
        return isFindAndModify() ? List.of(command.body()) : command.documents(field());
    }

    /** A statement's id in its retryable write: the client's if it gave any, else its place. */
    List<Integer> statementIds(int count) {
        Element listed = command.body().get("stmtIds");
        int first = (int) command.body().number("stmtId", 0);
        List<Integer> ids = listed == null
                ? IntStream.range(0, count).mapToObj(index -> first + index).toList()
                : listed.asArray().map(id -> (int) id.asLong());
        if (ids.size() != count) {
            throw ErrorCode.INVALID_LENGTH.error("stmtIds must have one id for each statement");
        }
        return ids;
    }

    /** Null for an insert. Throws if the entry is malformed, which fails the whole command. */
    @Nullable
    Statement statement(Doc entry) {
        return switch (command.name()) {
            case "insert" -> null;
            case "update" -> Statement.ofUpdate(entry, command.body().doc("let"));
            case "delete" -> Statement.ofDelete(entry, command.body().doc("let"));
            default -> Statement.ofFindAndModify(entry);
        };
    }

    /** The key that the statement inserts or names, if there is one. */
    @Nullable
    Doc keyOf(Doc entry) {
        Statement statement = statement(entry);
        if (collection == null) {
            return null;
        }
        return statement == null
                ? collection.key().keyOf(entry)
                : guided(statement).key();
    }

    /** Whether a move can change how the statement runs: by its key alone, or by a claim on one of several shards. */
    boolean hasLooseKey(Doc entry) {
        Statement statement = statement(entry);
        return statement != null && collection != null && Planner.hasLooseKey(collection.key(), statement.filter());
    }

    WritePlan plan(Doc entry, int index) {
        Statement statement = statement(entry);
        if (statement == null) {
            return planInsert(entry, index);
        }
        if (collection == null) {
            return new WritePlan.Forward(List.of(home), entry);
        }
        WritePlan.Guided guided = guided(statement);
        Doc error = refusal(guided, collection);
        if (error != null) {
            return new WritePlan.Refused(error);
        }
        // Before 8.0 mongod has no sort for an update statement.
        boolean sorted = statement.form() == Statement.Form.UPDATE && entry.has("sort");
        boolean spans = guided.shards().size() > 1 && (!statement.multi() || statement.upsert());
        // A retry must take the same way as its first attempt, though the ranges may have changed.
        boolean claims = command.isRetryableWrite() && guided.owner() == null;
        return guided.keepsKey() && !spans && !sorted && !claims
                ? new WritePlan.Forward(guided.shards(), entry)
                : guided;
    }

    WritePlan.Guided guided(Statement statement) {
        if (collection == null) {
            return new WritePlan.Guided(statement, List.of(home), null, home, true);
        }
        Target target = Planner.target(collection, statement.filter(), statement.collation(), statement.let())
                .noteIn(command.caller().trace());
        Element update = statement.update();
        Doc key = target.exactKey();
        return new WritePlan.Guided(
                statement,
                target.shards(),
                key,
                key == null
                        ? null
                        : target.shards().size() == 1
                                ? target.shards().get(0)
                                : collection.ranges().ownerOf(key),
                update == null
                        || KeyEffect.leavesKeyAlone(
                                collection, statement.filter(), statement.collation(), update, statement.upsert()));
    }

    private @Nullable Doc refusal(WritePlan.Guided plan, ShardedCollection sharded) {
        Statement statement = plan.statement();
        Element update = statement.update();
        if (update != null && update.isDoc()) {
            boolean replacement = statement.isReplacement();
            for (Element field : update.asDoc()) {
                if (Statement.isUpdateOperator(field) == replacement) {
                    return ErrorCode.UNSUPPORTED_FORMAT.reply("an update cannot mix operators with plain fields");
                }
            }
        }
        if (statement.upsert() && Filters.uses(statement.filter(), "$expr")) {
            return CommandException.at(224, "the filter of an upsert cannot have $expr")
                    .reply();
        }
        if (statement.upsert() && hasUnsetTime(sharded.key(), path -> Filters.equalityOn(statement.filter(), path))) {
            return UNSET_TIME_IN_KEY;
        }
        if (!statement.multi()) {
            return null;
        }
        if (statement.isReplacement()
                || command.isRetryableWrite()
                || statement.source().has("sort")) {
            return ErrorCode.INVALID_OPTIONS.reply(
                    "a write of many documents cannot be a replacement, be retryable or have a sort");
        }
        return statement.upsert() && plan.owner() == null
                ? KeyRefusal.UPSERT_WITHOUT_KEY
                        .error(sharded.key() + " in its filter")
                        .reply()
                : null;
    }

    private WritePlan planInsert(Doc given, int index) {
        // A transaction must know what it wrote, and a key may be made of the id.
        boolean needsId = command.isInTransaction()
                || (collection != null && collection.key().fields().stream().anyMatch(KeyPattern.Field::isInId));
        Doc document =
                needsId && !given.has("_id") ? Doc.of("_id", newId(index)).plus(given) : given;
        if (collection != null && hasUnsetTime(collection.key(), document::get)) {
            return new WritePlan.Refused(UNSET_TIME_IN_KEY);
        }
        String owner = collection == null ? home : collection.ownerOf(document);
        return owner == null
                ? new WritePlan.Refused(KeyRefusal.ARRAY_IN_KEY.error().reply())
                : new WritePlan.Forward(List.of(owner), document);
    }

    private static boolean hasUnsetTime(KeyPattern key, Function<String, @Nullable Element> values) {
        for (KeyPattern.Field field : key.fields()) {
            if (field.parts().size() == 1 && !field.isInId() && KeyRules.isUnsetTime(values.apply(field.path()))) {
                return true;
            }
        }
        return false;
    }

    /** A retry must come to the same id, or it would reach another shard and insert a second document. */
    private ObjectId newId(int index) {
        if (!command.isRetryableWrite()) {
            return new ObjectId();
        }
        Element listed = command.body().get("stmtIds");
        Element own = listed == null ? null : listed.asArray().get(Integer.toString(index));
        long statementId = own == null ? command.body().number("stmtId", 0) + index : own.asLong();
        UUID digest =
                UUID.nameUUIDFromBytes((TransactionId.of(command.body()).key() + ":" + statementId).getBytes(UTF_8));
        return new ObjectId(ByteBuffer.allocate(12)
                .putLong(digest.getLeastSignificantBits())
                .putInt((int) (digest.getMostSignificantBits() >>> 32))
                .array());
    }
}
