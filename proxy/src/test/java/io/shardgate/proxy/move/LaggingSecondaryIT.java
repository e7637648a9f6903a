package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.Reconfig;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.nio.file.Path;
import java.util.Map;
import org.bson.BsonDocument;
import org.bson.Document;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LaggingSecondaryIT {
    @Test
    void m4ASecondaryThatLacksTheCopiesAnswersOnlyOnceItHasThem(@TempDir Path directory) {
        Path mongod = MongodBinary.find(System.err::println);
        try (ReplicaSet donor = ReplicaSet.start(mongod, "donor", directory.resolve("donor"), 1);
                ReplicaSet recipient = ReplicaSet.start(
                        mongod,
                        "recipient",
                        directory.resolve("recipient"),
                        2,
                        "--setParameter",
                        "enableTestCommands=1")) {
            Mongod primary = recipient.primary();
            Mongod secondary = recipient.members().stream()
                    .filter(member -> !member.equals(primary))
                    .findFirst()
                    .orElseThrow();
            takeVote(recipient, secondary);
            try (TestRouter router = new TestRouter(
                            "file:" + directory.resolve("map"),
                            Map.of("donor", donor.uri(), "recipient", recipient.uri()));
                    MongoClient lagging = MongoClients.create(secondary.uri());
                    WireClient reader = new WireClient(router.address())) {
                router.admin("{enableSharding: 'shop', primaryShard: 'donor'}");
                router.admin("{shardCollection: 'shop.c', key: {k: 1}}");
                router.client()
                        .getDatabase("shop")
                        .getCollection("c", BsonDocument.class)
                        .insertMany(docs("[{k: 1}, {k: 11}]"));
                lagging.getDatabase("admin")
                        .runCommand(doc("{configureFailPoint: 'rsSyncApplyStop', mode: 'alwaysOn'}"));
                router.admin("{moveRange: 'shop.c', min: {k: 10}, toShard: 'recipient', waitForDelete: true}");

                String count = "{count: 'c', query: {k: 11}, maxTimeMS: %s, $readPreference: {mode: 'secondary'}}";
                assertThat(reader.run("shop", count, 500).getNumber("code").intValue())
                        .isEqualTo(50);
                lagging.getDatabase("admin").runCommand(doc("{configureFailPoint: 'rsSyncApplyStop', mode: 'off'}"));
                assertThat(reader.run("shop", count, 30_000).getNumber("n").intValue())
                        .isOne();
            }
        }
    }

    /** So that a majority does not need it. */
    private static void takeVote(ReplicaSet set, Mongod secondary) {
        Reconfig.apply(
                set,
                config -> config.getList("members", Document.class).stream()
                        .filter(member -> member.getString("host").equals(secondary.address()))
                        .forEach(member -> member.append("votes", 0).append("priority", 0.0)));
    }
}
