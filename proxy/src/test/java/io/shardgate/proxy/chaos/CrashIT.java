package io.shardgate.proxy.chaos;

import static io.shardgate.proxy.chaos.CrashCluster.REPLICATED;
import static io.shardgate.proxy.chaos.CrashCluster.SHARDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.chaos.Commits.Stage;
import io.shardgate.proxy.dev.Mongod;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.CleanupMode;
import org.junit.jupiter.api.io.TempDir;

/** Kills routers and a primary in mid-commit. {@code -Dshardgate.crash.rounds=N} makes a longer run. */
class CrashIT {
    private static final int ROUNDS = Integer.getInteger("shardgate.crash.rounds", 1);
    private static final int WRITES = 5;

    private static CrashCluster cluster;

    @BeforeAll
    static void startTheCluster(@TempDir(cleanup = CleanupMode.ON_SUCCESS) Path directory) {
        cluster = new CrashCluster(directory);
    }

    @AfterAll
    static void stopTheCluster() {
        if (cluster != null) {
            cluster.close();
        }
    }

    @AfterEach
    void checkTheLogs() {
        cluster.assertCleanLogs();
    }

    @Test
    @Timeout(value = 1, unit = TimeUnit.HOURS)
    void everyWriteHappensOnceThroughKillsAndAnElection() throws Exception {
        cluster.startRouters();
        try (Workload workload = new Workload(cluster)) {
            progress(workload, "calm");
            for (int round = 0; round < ROUNDS; round++) {
                Stage stage = round % 2 == 0 ? Stage.DECIDED : Stage.UNDECIDED;
                killAndRestart(workload, cluster.router(0), Stage.DECIDED);
                killPrimary(workload, stage, cluster.routers().subList(0, round % 3));
                killAndRestart(workload, cluster.router(1), Stage.UNDECIDED);
            }
            progress(workload, "all back");
            workload.finish();
            awaitRecovery();
            workload.audit();
        }
    }

    private static void killAndRestart(Workload workload, RouterProcess router, Stage stage) throws Exception {
        Commits.freezeAt(cluster, List.of(router), SHARDS, stage);
        router.kill();
        progress(workload, "router killed with a commit " + stage);
        cluster.start(router);
    }

    /** The shard loses its open half of a commit. Any routers named die at the same instant. */
    private static void killPrimary(Workload workload, Stage stage, List<RouterProcess> routers) throws Exception {
        Mongod primary = cluster.replicaSet(REPLICATED).primary();
        Commits.freezeAt(cluster, cluster.routers(), List.of(REPLICATED), stage);
        primary.kill();
        routers.forEach(RouterProcess::kill);
        cluster.routers().stream().filter(RouterProcess::isRunning).forEach(RouterProcess::thaw);
        cluster.startRouters();
        progress(workload, "primary and " + routers.size() + " routers killed with a commit " + stage);
        primary.start();
    }

    private static void progress(Workload workload, String phase) throws Exception {
        workload.awaitProgress(WRITES);
        System.out.println("Crash run, " + phase + ": " + workload.report());
    }

    @Test
    void anotherRouterEndsWhatADeadOneLeft() {
        cluster.startRouters();
        Interrupted work = new Interrupted(cluster, "other");
        work.kill(cluster.router(0));
        long killed = System.nanoTime();
        assertThat(cluster.unfinished()).isNotEmpty();
        awaitRecovery();
        System.out.println("Recovery by the other router took " + millisSince(killed) + " ms");
        work.assertEnded(cluster.router(1));
    }

    @Test
    void aLoneRouterEndsWhatItLeftOnceRestarted() {
        RouterProcess router = cluster.router(1);
        if (!router.isRunning()) {
            cluster.start(router);
        }
        Interrupted work = new Interrupted(cluster, "same");
        cluster.router(0).kill();
        work.kill(router);
        long killed = System.nanoTime();
        assertThat(cluster.unfinished()).isNotEmpty();
        cluster.start(router);
        long starting = millisSince(killed);
        awaitRecovery();
        System.out.println("Recovery by the restarted router took " + millisSince(killed) + " ms, " + starting
                + " of them to start");
        work.assertEnded(router);
    }

    @Test
    void aLostHalfIsWrittenAgainBeforeANewWriteCanChangeItsDocument() {
        cluster.startRouters();
        Interrupted work = new Interrupted(cluster, "lost");
        Mongod participant = cluster.replicaSet("shard2").primary();
        work.kill(cluster.router(0));
        participant.kill();
        participant.start();
        work.touchDecidedHalf(cluster.router(1));
        awaitRecovery();
        work.assertEnded(cluster.router(1));
    }

    /** The limit is below the minute after which a shard would abort a transaction by itself. */
    private static void awaitRecovery() {
        await().atMost(Duration.ofSeconds(40))
                .untilAsserted(() -> assertThat(cluster.unfinished()).isEmpty());
    }

    private static long millisSince(long nanos) {
        return Duration.ofNanos(System.nanoTime() - nanos).toMillis();
    }
}
