package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Bank.soon;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What harms a whole shard, on a cluster of its own. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class FailoverIT {
    private final Valve valve = new Valve();
    private final Deque<AutoCloseable> started = new ArrayDeque<>();
    private DevCluster sets;
    private TestRouter first;
    private TestRouter other;
    private Bank bank;

    @BeforeAll
    void start() {
        sets = keep(DevCluster.start(MongodBinary.find(System.err::println), null, 2));
        first = keep(new TestRouter(sets.map(), sets.shards(), valve));
        other = keep(new TestRouter(sets.map(), sets.shards()));
        bank = Bank.create(
                first,
                sets.shards().values().stream()
                        .map(uri -> keep(MongoClients.create(uri)))
                        .toList());
    }

    @BeforeEach
    void reset() {
        bank.reset();
    }

    @AfterEach
    void openValve() {
        valve.open();
    }

    @AfterAll
    void stop() throws Exception {
        for (AutoCloseable each : started) {
            each.close();
        }
    }

    @Test
    void w2AParticipantThatFailsOverBeforeTheDecisionEndsTheCommitBeforeItTakesAWrite() {
        Session session = bank.transfer(first);
        valve.hold(session.commitOn("shard0"));
        CompletableFuture<Reply> commit = session.startCommit(first);
        valve.awaitHeld();

        Mongod participant = sets.replicaSets().get(1).members().get(0);
        participant.kill();
        participant.start();
        addOneOnShard1();
        valve.open();

        commit.join().failed(251, TRANSIENT);
        bank.assertHolds("0@0=100", "1@100=101");
    }

    @Test
    void aParticipantThatStepsDownAfterTheDecisionGetsItsHalfBeforeItTakesAWrite() {
        Session session = bank.transfer(first);
        valve.holdEverythingFrom(session.commitOn("shard1"));
        CompletableFuture<Reply> commit = session.startCommit(first);
        valve.awaitHeld();

        double failovers = other.metric("shardgate_shard_failovers_total{shard=\"shard1\"}");
        bank.shards()
                .get(1)
                .getDatabase("admin")
                .runCommand(doc("{replSetStepDown: 1, secondaryCatchUpPeriodSecs: 0, force: true}"));
        addOneOnShard1();
        bank.assertHolds("0@0=90", "1@100=111");
        valve.open();

        commit.join().ok();
        bank.assertHolds("0@0=90", "1@100=111");
        bank.awaitCleanUp(session);
        assertThat(other.metric("shardgate_shard_failovers_total{shard=\"shard1\"}"))
                .isEqualTo(failovers + 1);
    }

    @ParameterizedTest
    @ValueSource(strings = {"{killAllSessions: []}", "{killSessions: []}", "{killAllSessionsByPattern: [{}]}"})
    void killingAllSessionsFreesEveryRoutersLocksAndThisOnesCursors(String kill) {
        Session elsewhere = bank.transfer(other);
        Session reader = bank.session();
        String getMore = reader.plain(first, "{find: 'accounts', batchSize: 1}").getMore();

        first.admin(kill);

        assertThat(bank.openHalves(elsewhere)).isZero();
        assertThat(first.metric("shardgate_cursors_open")).isZero();
        reader.plain(first, getMore).failed(43);
        elsewhere.commit(other).failed(251, TRANSIENT);
        bank.assertHolds("0@0=100", "1@100=100");
    }

    private void addOneOnShard1() {
        Session writer = bank.session();
        soon(() -> writer.retryable(other, add(100, 1)).ok());
    }

    private <T extends AutoCloseable> T keep(T resource) {
        started.push(resource);
        return resource;
    }
}
