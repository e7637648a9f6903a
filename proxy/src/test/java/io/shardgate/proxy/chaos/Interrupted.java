package io.shardgate.proxy.chaos;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.chaos.CrashCluster.KEYS_PER_SHARD;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.WireClient;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Collectors;
import org.bson.BsonDocument;
import org.bson.BsonInt32;

/**
 * Leaves behind what a router's death can: a decided commit, an undecided one and an open transaction. Its clients never
 * retry, so only the routers' own recovery can end them.
 */
final class Interrupted {
    private static final List<String> IDS = List.of("decided", "undecided", "open");

    private final CrashCluster cluster;
    private final String database;

    Interrupted(CrashCluster cluster, String database) {
        this.cluster = cluster;
        this.database = database;
        cluster.shardCollection(database, "halves");
    }

    /** Returns as soon as the router is dead. */
    void kill(RouterProcess router) {
        try (WireClient decided = new WireClient(router.address());
                WireClient undecided = new WireClient(router.address());
                WireClient open = new WireClient(router.address())) {
            for (String id : IDS) {
                for (int shard : List.of(0, 2)) {
                    write(open, "{insert: 'halves', documents: [{%s, n: 0}]}", half(id, shard));
                }
            }
            // The shard that is written first decides, and shard2 lets no transaction end.
            String first = begin(decided, "decided", 0, 2);
            String second = begin(undecided, "undecided", 2, 0);
            begin(open, "open", 0, 2);
            failEnds("'alwaysOn'");
            try {
                decided.send(decided.message(0, WireClient.body("admin", doc("{commitTransaction: 1, %s}", first))));
                undecided.send(
                        undecided.message(0, WireClient.body("admin", doc("{commitTransaction: 1, %s}", second))));
                await().atMost(CrashCluster.LIMIT)
                        .until(() -> Commits.exists(cluster, List.of(router), List.of("shard2"), Commits.Stage.DECIDED)
                                && Commits.exists(
                                        cluster, List.of(router), List.of("shard0"), Commits.Stage.UNDECIDED));
                router.kill();
            } finally {
                failEnds("'off'");
            }
        }
    }

    private String begin(WireClient client, String id, int firstShard, int secondShard) {
        String fields = "lsid: {id: UUID('" + UUID.randomUUID() + "')}, txnNumber: NumberLong(1), autocommit: false";
        String update = "{update: 'halves', updates: [{q: {%s}, u: {$inc: {n: 1}}}], %s}";
        write(client, update, half(id, firstShard), fields + ", startTransaction: true");
        write(client, update, half(id, secondShard), fields);
        return fields;
    }

    private static String half(String id, int shard) {
        return "_id: '" + id + shard + "', k: " + shard * KEYS_PER_SHARD;
    }

    private void write(WireClient client, String json, Object... arguments) {
        assertThat(client.run(database, json, arguments)).containsEntry("n", new BsonInt32(1));
    }

    private void failEnds(String mode) {
        cluster.shard("shard2")
                .getDatabase("admin")
                .runCommand(doc(
                        "{configureFailPoint: 'failCommand', mode: %s,"
                                + " data: {failCommands: ['commitTransaction', 'abortTransaction'], closeConnection: true}}",
                        mode));
    }

    /** Changes the document that the decided commit has yet to write on shard2. */
    void touchDecidedHalf(RouterProcess router) {
        try (WireClient client = new WireClient(router.address())) {
            write(client, "{update: 'halves', updates: [{q: {%s}, u: {$set: {touched: true}}}]}", half("decided", 2));
        }
    }

    /** Only the decided commit took effect, and no document is locked. */
    void assertEnded(RouterProcess router) {
        Map<String, Integer> counts = cluster.stored(database, "halves").stream()
                .collect(Collectors.toMap(half -> half.getString("_id"), half -> half.getInteger("n")));
        assertThat(counts)
                .isEqualTo(
                        Map.of("decided0", 1, "decided2", 1, "undecided0", 0, "undecided2", 0, "open0", 0, "open2", 0));
        try (WireClient client = new WireClient(router.address())) {
            for (String id : IDS) {
                BsonDocument reply = client.run("admin", "{commitTransaction: 1, %s}", begin(client, id, 0, 2));
                assertThat(reply.getNumber("ok").intValue()).as("%s", reply).isOne();
            }
        }
    }
}
