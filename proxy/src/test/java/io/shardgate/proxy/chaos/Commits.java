package io.shardgate.proxy.chaos;

import static org.awaitility.Awaitility.await;

import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;

/** Catches routers in mid-commit, so that no kill is wasted on a quiet moment. */
public final class Commits {
    /** How far a commit is whose participant has an intent and has not committed. */
    public enum Stage {
        UNDECIDED,
        DECIDED
    }

    private Commits() {}

    /** Returns with the routers frozen, and a commit of theirs at that stage with a participant among the shards. */
    public static void freezeAt(CrashCluster cluster, List<RouterProcess> routers, List<String> shards, Stage stage) {
        await("a commit that is " + stage)
                .atMost(CrashCluster.LIMIT)
                .pollInSameThread()
                .pollInterval(Duration.ofMillis(25))
                .until(() -> {
                    routers.forEach(RouterProcess::freeze);
                    // A commit that had been sent before the freeze may land after the first look.
                    boolean caught = IntStream.range(0, 2).allMatch(look -> exists(cluster, routers, shards, stage));
                    if (!caught) {
                        routers.forEach(RouterProcess::thaw);
                    }
                    return caught;
                });
    }

    /** Whether the shards' records show such a commit now. */
    public static boolean exists(CrashCluster cluster, List<RouterProcess> routers, List<String> shards, Stage stage) {
        for (RouterProcess router : routers) {
            for (String shard : shards) {
                for (BsonDocument intent : cluster.records(shard, "intents", "{router: '%s'}", cluster.idOf(router))) {
                    String id = intent.getString("_id").getValue();
                    String decider = intent.getString("decider").getValue();
                    List<BsonDocument> decisions = cluster.records(decider, "decisions", "{_id: '%s'}", id);
                    boolean atStage = stage == Stage.UNDECIDED
                            ? decisions.isEmpty()
                            : decisions.stream()
                                    .anyMatch(
                                            each -> each.getBoolean("committed").getValue());
                    if (atStage
                            && cluster.records(shard, "markers", "{_id: '%s'}", id)
                                    .isEmpty()) {
                        return true;
                    }
                }
            }
        }
        return false;
    }
}
