package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.TestCluster.SHARDS;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.routing.command.Command;
import java.util.Map;
import java.util.function.BiPredicate;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.TestInstance;

/** A bank on the shared cluster, reset for each test, with one router behind a valve and another that is not. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class OnBank {
    final Valve valve = new Valve();
    final TestRouter other = TestCluster.secondRouter();
    TestRouter first;
    Bank bank;

    @BeforeAll
    void start() {
        first = new TestRouter(TestCluster.map(), Map.of(), valve);
        bank = Bank.create(first, SHARDS.stream().map(TestCluster::shard).toList());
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
    void stop() {
        first.close();
    }

    /** Matches the commands of that name on one of the router's own collections. */
    static BiPredicate<String, Command> onRecords(String name, String collection) {
        return (shard, command) -> command.name().equals(name)
                && command.database().equals("shardgate")
                && command.subject().asString().equals(collection);
    }
}
