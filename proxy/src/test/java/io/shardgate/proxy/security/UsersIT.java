package io.shardgate.proxy.security;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestUsers.OPERATOR;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoSecurityException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Who gets in. */
class UsersIT extends OnShop {
    private static long count(String uri) {
        try (MongoClient client = MongoClients.create(uri)) {
            return client.getDatabase("shop").getCollection("orders").countDocuments(doc("{_id: {$lte: 3}}"));
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"", "/?authMechanism=SCRAM-SHA-256", "/?authMechanism=SCRAM-SHA-1"})
    void driversLogInBySpeculationAndOnlyWithTheRightPassword(String options) {
        String starts = "shardgate_requests_total{command=\"saslStart\",outcome=\"ok\"}";
        as(READER);
        double before = router.metric(starts);

        assertThat(count(uri(READER) + options)).isEqualTo(3);

        assertThat(router.metric(starts)).isEqualTo(before);
        for (String wrong : List.of(uri(READER).replace("s3cret", "guess"), uri("nobody"), uri(TestUsers.ACCOUNT))) {
            assertThatThrownBy(() -> count(wrong + options)).isInstanceOf(MongoSecurityException.class);
        }
    }

    @Test
    void beforeALoginOnlyTheHandshakeWorksAndNoTimeIsTaken() {
        WireClient nobody = as(null);
        long ahead = Instant.now().getEpochSecond() + 50;
        ok(nobody.run("admin", "{hello: 1, $clusterTime: {clusterTime: Timestamp(%s, 1)}}", ahead));
        Set<String> commands = ok(as(READER).run("admin", "{listCommands: 1}"))
                .getDocument("commands")
                .keySet();

        assertThat(commands.stream()
                        .filter(name -> code(nobody.run(
                                        "admin",
                                        "{%s: 'orders', $clusterTime: {clusterTime: Timestamp(%s, 1)}}",
                                        name,
                                        ahead))
                                != 13))
                .containsExactlyInAnyOrder("hello", "isMaster", "ismaster", "saslStart", "saslContinue", "logout");
        assertThat(nobody.run("admin", "{hello: 1}")
                        .getTimestamp("operationTime")
                        .getTime())
                .isLessThan((int) ahead);
        for (String payload : List.of("", "bix", "biwsbj1yZWFkZXI=", "!")) {
            assertThat(code(nobody.run("admin", "{saslStart: 1, mechanism: 'SCRAM-SHA-256', payload: '%s'}", payload)))
                    .isEqualTo(18);
            assertThat(code(nobody.run("admin", "{saslContinue: 1, conversationId: 1, payload: '%s'}", payload)))
                    .isEqualTo(18);
        }
        assertThat(code(nobody.run("shop", "{find: 'orders'}"))).isEqualTo(13);
    }

    @Test
    void aUserThatTheShardsDropAndCreateAgainWorksAgain() {
        WireClient reader = as(REBORN);
        ok(reader.run("shop", "{find: 'orders'}"));

        onShards(root -> {
            root.getDatabase("admin").runCommand(doc("{dropUser: '%s'}", REBORN));
            TestUsers.create(root, REBORN, "[{role: 'read', db: 'shop'}]");
        });

        // Each connection that was logged out fails one command, and each loop has its own.
        await().atMost(Duration.ofSeconds(30))
                .until(() -> Stream.generate(() -> as(REBORN))
                        .limit(8)
                        .map(client -> code(client.run("shop", "{find: 'orders'}")))
                        .toList()
                        .stream()
                        .allMatch(code -> code == 0));
    }

    @Test
    void aShardThatEnforcesNoRolesIsRefused() {
        Path mongod = MongodBinary.find(System.err::println);
        try (DevCluster open = DevCluster.start(mongod, directory.resolve("open"), 1)) {
            assertThatThrownBy(
                            () -> new TestRouter(open.map(), open.shards(), () -> settings, UnaryOperator.identity()))
                    .hasMessageContaining("access control off");
        }
    }

    @Test
    void usersComeAndGoWithoutARestart() {
        SecuritySettings before = settings;
        assertThatThrownBy(() -> as("late")).hasMessageContaining("Authentication failed");

        settings = new SecuritySettings(
                before.account(),
                Stream.concat(before.users().stream(), Stream.of(users.account("late")))
                        .toList(),
                null,
                null);
        WireClient late = await().ignoreExceptions().until(() -> as("late"), Objects::nonNull);
        ok(late.run("payroll", "{find: 'c'}"));

        settings = before;
        await().until(() -> code(late.run("payroll", "{find: 'c'}")) == 13);
    }

    @Test
    void aUserThatTheShardsLackIsToldSoAndNoSecretIsShown() {
        BsonDocument refusal = as("stranger").run("shop", "{find: 'orders', filter: {k: 1, card: 'four-two'}}");

        assertThat(code(refusal)).isEqualTo(18);
        assertThat(refusal.getString("errmsg").getValue()).contains("shard0", "stranger@admin");
        WireClient operator = as(OPERATOR);
        assertThat(List.of(
                        refusal.toJson(),
                        ok(operator.run("admin", "{getLog: 'global'}")).toJson(),
                        ok(operator.run("admin", "{getCmdLineOpts: 1}")).toJson(),
                        router.get("/metrics").body()))
                .noneMatch(text -> text.contains("s3cret") || text.contains("four-two"));
    }
}
