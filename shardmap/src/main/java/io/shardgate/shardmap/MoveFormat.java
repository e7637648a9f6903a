package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import java.util.List;
import org.bson.BsonTimestamp;

/** The stored form of a move, within {@link MapFormat}. */
final class MoveFormat {
    private MoveFormat() {}

    static Doc encode(Move move) {
        return Doc.of(
                "id", move.id(),
                "namespace", move.namespace().toString(),
                "key", move.key().toDoc(),
                "min", move.min(),
                "max", move.max(),
                "donor", move.donor(),
                "recipient", move.recipient(),
                "phase", move.phase().name(),
                "router", move.router(),
                "version", move.version(),
                "startedAt", new BsonTimestamp(move.startedAt()),
                "switchedAt", new BsonTimestamp(move.switchedAt()),
                "endedAt", new BsonTimestamp(move.endedAt()));
    }

    static Move decode(Doc stored) {
        KeyPattern key = KeyPattern.parse(stored.require("key").asDoc());
        List.of("min", "max").forEach(bound -> key.checkBound(stored.doc(bound)));
        return new Move(
                stored.string("id"),
                Namespace.parse(stored.string("namespace")),
                key,
                stored.doc("min"),
                stored.doc("max"),
                stored.string("donor"),
                stored.string("recipient"),
                Move.Phase.valueOf(stored.string("phase")),
                stored.string("router"),
                stored.require("version").asLong(),
                stored.require("startedAt").asTimestamp(),
                stored.require("switchedAt").asTimestamp(),
                stored.require("endedAt").asTimestamp());
    }
}
