package io.shardgate.proxy.wire;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.bson.BsonValue;

/** Reads the replies that a raw client gets. */
public final class Answers {
    private Answers() {}

    /** The error's code, or 0 if the reply is ok. */
    public static int code(BsonDocument reply) {
        return reply.getNumber("ok").intValue() == 1
                ? 0
                : reply.getNumber("code").intValue();
    }

    public static BsonDocument ok(BsonDocument reply) {
        assertThat(code(reply)).as(reply::toJson).isZero();
        return reply;
    }

    public static long cursorId(BsonDocument reply) {
        return ok(reply).getDocument("cursor").getInt64("id").getValue();
    }

    public static List<BsonValue> batch(BsonDocument reply) {
        BsonDocument cursor = ok(reply).getDocument("cursor");
        return cursor.getArray(cursor.containsKey("firstBatch") ? "firstBatch" : "nextBatch")
                .getValues();
    }

    public static BsonTimestamp clusterTime(BsonDocument reply) {
        return reply.getDocument("$clusterTime").getTimestamp("clusterTime");
    }
}
