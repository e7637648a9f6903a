package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.KeyRefusal;
import io.shardgate.routing.plan.Planner;
import io.shardgate.shardmap.KeyPattern;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/** When an update may change a shard key's value. Each rule is judged on what the update really did. */
final class KeyRules {

    private KeyRules() {}

    /** The key of a document that an update has made. */
    static Doc keyAfter(KeyPattern key, Doc document) {
        Doc after = key.keyOf(document);
        if (after == null) {
            throw KeyRefusal.ARRAY_AFTER_UPDATE.error(key + " would hold an array or lie inside one");
        }
        return after;
    }

    static CommandException changedByMulti(KeyPattern key) {
        return KeyRefusal.CHANGE_BY_MULTI.error(key + "; update one document at a time");
    }

    /** Refuses a change of an existing document's key unless the command may make one. */
    static void checkChange(KeyPattern key, Command command, Statement statement) {
        if (!Planner.hasFullKey(key, statement.filter())) {
            throw KeyRefusal.CHANGE_WITHOUT_KEY.error(key + " in its filter");
        }
        checkAtomic(command);
    }

    /** Refuses a document's leaving the shard that its filter names, unless the command may move one. */
    static void checkMove(Command command, boolean inBatch) {
        checkAtomic(command);
        if (inBatch) {
            throw KeyRefusal.MOVE_IN_BATCH.error();
        }
    }

    private static void checkAtomic(Command command) {
        if (!command.body().has("txnNumber")) {
            throw KeyRefusal.NOT_ATOMIC.error();
        }
    }

    /** mongod replaces such a value at the top level of a document that it inserts. */
    static boolean isUnsetTime(@Nullable Element value) {
        return value != null && value.type() == BsonType.TIMESTAMP && value.asTimestamp() == 0;
    }

    /** Refuses a document that an insert would not store as it is. */
    static void checkInsertable(Doc document) {
        if (document.elements().stream().anyMatch(field -> !field.isNamed("_id") && isUnsetTime(field))) {
            throw CommandException.unsupported(
                    "moving or upserting a document with a top-level Timestamp(0, 0)",
                    "give that field another value first");
        }
    }
}
