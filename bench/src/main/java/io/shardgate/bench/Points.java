package io.shardgate.bench;

import io.shardgate.bson.Doc;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;

/** Reads and updates of single 1 KB documents by a hashed {@code _id}, each with its reply checked. */
final class Points {
    static final String COLLECTION = "points";

    private static final int COUNT = 20_000;
    private static final Doc UPDATE =
            Doc.of("update", COLLECTION, "writeConcern", Doc.of("w", 1), "$db", Testbed.DATABASE);

    private Points() {}

    static void load(InetSocketAddress router) {
        try (RawClient client = new RawClient(router)) {
            client.run(Doc.of(
                    "shardCollection",
                    Testbed.DATABASE + "." + COLLECTION,
                    "key",
                    Doc.of("_id", "hashed"),
                    "numInitialChunks",
                    16,
                    "$db",
                    "admin"));
            insert(
                    client,
                    COLLECTION,
                    IntStream.range(0, COUNT)
                            .mapToObj(id -> Doc.from(Testbed.document(id, id)))
                            .toList());
        }
    }

    static void insert(RawClient client, String collection, List<Doc> documents) {
        Doc reply = client.run(
                Doc.of("insert", collection, "ordered", false, "writeConcern", Doc.of("w", 1), "$db", Testbed.DATABASE),
                "documents",
                documents);
        RawClient.check(reply.number("n", 0) == documents.size(), reply);
    }

    static int anyId() {
        return ThreadLocalRandom.current().nextInt(COUNT);
    }

    static Runnable reader(RawClient client) {
        Doc find = Doc.of(
                "find",
                COLLECTION,
                "filter",
                Doc.of("_id", 0),
                "limit",
                1,
                "singleBatch",
                true,
                "$db",
                Testbed.DATABASE);
        int place = find.doc("filter").require("_id").valueOffset();
        return () -> {
            int id = anyId();
            find.buffer().putInt(place, id);
            Doc found = client.run(find)
                    .doc("cursor")
                    .require("firstBatch")
                    .asArray()
                    .doc("0");
            RawClient.check(found.number("_id", -1) == id && found.size() > 1000, found);
        };
    }

    static Runnable updater(RawClient client) {
        Doc statement = Doc.of("q", Doc.of("_id", 0), "u", Doc.of("$inc", Doc.of("k", 1)));
        int place = statement.doc("q").require("_id").valueOffset();
        List<Doc> statements = List.of(statement);
        return () -> {
            statement.buffer().putInt(place, anyId());
            Doc reply = client.run(UPDATE, "updates", statements);
            RawClient.check(reply.number("nModified", 0) == 1, reply);
        };
    }
}
