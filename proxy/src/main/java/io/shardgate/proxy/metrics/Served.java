package io.shardgate.proxy.metrics;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.Namespace;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * A request that has been answered. Its documents may lie in network buffers, so nothing of them may be kept.
 *
 * @param command null if it could not be read
 * @param shards those that it reached
 * @param shardNanos the part of its time in which it waited for them
 */
public record Served(
        @Nullable Command command,
        String application,
        Doc reply,
        boolean clean,
        Collection<String> shards,
        long nanos,
        long shardNanos) {
    private static final Set<String> DATA = Set.of(
            "find", "count", "distinct", "aggregate", "insert", "update", "delete", "findAndModify", "findandmodify");

    String name() {
        return command == null ? "" : command.name();
    }

    /** Whether it reads or writes documents, other than through a cursor. */
    boolean isData() {
        return DATA.contains(name());
    }

    boolean waitsForData() {
        return command != null && command.caller().trace().waitsForData();
    }

    /** Null if it was not scattered. */
    @Nullable
    String scatteredBecause() {
        return command == null || shards.size() < 2
                ? null
                : command.caller().trace().scatteredBecause();
    }

    /** Null unless it names a collection. */
    @Nullable
    Namespace namespace() {
        try {
            return command != null && command.subject().isString() ? command.namespace() : null;
        } catch (BsonShapeException e) {
            return null;
        }
    }

    /** The command's error, or its statements' and its write concern's. */
    List<Doc> errors() {
        if (!Replies.isOk(reply)) {
            return List.of(reply);
        }
        List<Doc> errors = new ArrayList<>(reply.docs("writeErrors"));
        if (reply.has("writeConcernError")) {
            errors.add(reply.doc("writeConcernError"));
        }
        return errors;
    }
}
