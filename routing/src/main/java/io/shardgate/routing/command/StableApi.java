package io.shardgate.routing.command;

import static io.shardgate.routing.command.Words.words;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.Map;
import java.util.Set;
import org.bson.BsonType;

/**
 * Holds a client's command to the Stable API, where the router may answer it or rewrite it so that no shard could. A shard
 * that gets the command checks the rest, such as its expressions and index options.
 */
public final class StableApi {
    private static final Set<String> COMMANDS =
            words("abortTransaction aggregate collMod commitTransaction count create createIndexes delete drop"
                    + " dropDatabase dropIndexes endSessions explain find findAndModify getMore hello insert killCursors"
                    + " listCollections listDatabases listIndexes ping refreshSessions update");

    /** By command or stage. */
    private static final Map<String, Set<String>> UNSTABLE_FIELDS = Map.of(
            "find", words("awaitData max min noCursorTimeout oplogReplay returnKey showRecordId tailable"),
            "aggregate", words("explain"),
            "$changeStream", words("showExpandedEvents showMigrationEvents showRawUpdateDescription showSystemEvents"),
            "$collStats", words("latencyStats queryExecStats storageStats"));

    private static final Set<String> UNSTABLE_STAGES =
            words("$currentOp $indexStats $listChangeStreams $listLocalSessions $listSessions $planCacheStats");

    private StableApi() {}

    /** The fields that a cursor's or a transaction's later commands must repeat. */
    public static Doc parametersOf(Command command) {
        return command.body().only("apiVersion", "apiStrict", "apiDeprecationErrors");
    }

    /** Whether two sets of parameters say the same, in any order. */
    public static boolean agree(Doc some, Doc others) {
        return Set.copyOf(some.map(Element::toString)).equals(Set.copyOf(others.map(Element::toString)));
    }

    /** Throws if the API parameters are wrong, or forbid the command. */
    public static void check(Command command) {
        Doc api = parametersOf(command);
        if (api.isEmpty()) {
            return;
        }
        for (Element flag : api.without("apiVersion")) {
            if (flag.type() != BsonType.BOOLEAN) {
                throw ErrorCode.TYPE_MISMATCH.error(flag.name() + " must be true or false");
            }
        }
        if (!api.has("apiVersion")) {
            throw CommandException.at(4886600, "apiStrict and apiDeprecationErrors need an apiVersion");
        }
        if (!api.string("apiVersion").equals("1")) {
            throw ErrorCode.API_VERSION_ERROR.error("the only apiVersion is \"1\"");
        }
        if (api.flag("apiStrict")) {
            checkStrictly(command.name(), command.body());
        }
    }

    private static void checkStrictly(String name, Doc body) {
        if (!COMMANDS.contains(name)) {
            throw outside("the command " + name);
        }
        checkFields(name, body);
        if (name.equals("aggregate")) {
            for (Doc stage : body.docs("pipeline")) {
                stage.forEach(StableApi::checkStage);
            }
        }
    }

    private static void checkStage(Element stage) {
        if (UNSTABLE_STAGES.contains(stage.name())) {
            throw outside("the stage " + stage.name());
        }
        if (stage.isDoc()) {
            checkFields(stage.name(), stage.asDoc());
        }
    }

    private static void checkFields(String owner, Doc fields) {
        for (String field : UNSTABLE_FIELDS.getOrDefault(owner, Set.of())) {
            if (fields.has(field)) {
                throw outside("the field " + field + " of " + owner);
            }
        }
    }

    private static CommandException outside(String what) {
        return ErrorCode.API_STRICT_ERROR.error(what + " is not in API version 1, so apiStrict forbids it");
    }
}
