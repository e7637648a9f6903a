package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Commands on the router's own database. */
public final class Records {
    /** The format of every record that the router keeps on a shard. */
    public static final int FORMAT = 1;

    public static final Doc MAJORITY = Doc.of("w", "majority", "wtimeout", 10_000);

    /** Reads only what cannot be rolled back. */
    public static final Doc COMMITTED = Doc.of("level", "majority");

    private Records() {}

    public static Command command(Doc body) {
        return Command.of(Names.ROUTER_DATABASE, body);
    }

    /** A write that is acknowledged only once no failover can undo it. */
    public static Command durable(Command write) {
        return write.with("writeConcern", MAJORITY);
    }

    public static Command find(String collection, Doc filter) {
        return command(Doc.of("find", collection, "filter", filter));
    }

    public static Command insert(String collection, List<Doc> documents) {
        return command(Doc.of("insert", collection)).withDocuments("documents", documents);
    }

    public static Command update(String collection, Doc filter, Doc update) {
        return command(Doc.of("update", collection, "updates", List.of(Doc.of("q", filter, "u", update))));
    }

    public static Command delete(String collection, Doc filter) {
        return command(Doc.of("delete", collection, "deletes", List.of(Doc.of("q", filter, "limit", 0))));
    }

    /** Stores the record unless one with its id exists, and gives whichever stands, durably. */
    public static CompletableFuture<Doc> putIfAbsent(Sender sender, String shard, String collection, Doc record) {
        Doc body = Doc.of(
                "findAndModify",
                collection,
                "query",
                record.only("_id"),
                "update",
                Doc.of("$setOnInsert", record.without("_id")),
                "upsert",
                true,
                "new",
                true,
                "maxTimeMS",
                10_000);
        return sender.call(shard, durable(command(body))).thenApply(reply -> readable(reply.doc("value")));
    }

    /** Returns the record, or refuses one that a newer router wrote in a format of its own. */
    public static Doc readable(Doc record) {
        long format = record.number("format", 0);
        if (format != FORMAT) {
            throw ErrorCode.UNSUPPORTED_FORMAT.error(
                    "a shard holds a router's record of format " + format + ", but this router reads format " + FORMAT);
        }
        return record;
    }
}
