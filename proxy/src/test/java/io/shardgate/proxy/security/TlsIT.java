package io.shardgate.proxy.security;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.netty.handler.ssl.SslHandler;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.net.Loops;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.UnaryOperator;
import javax.net.ssl.SSLContext;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** TLS towards clients and towards a shard that asks for a client certificate. */
class TlsIT {
    @TempDir
    private static Path directory;

    private static TestUsers files;
    private static Certificate good;
    private static Certificate renewed;
    private static Certificate misnamed;
    private static DevCluster sets;

    @BeforeAll
    static void start() throws Exception {
        files = new TestUsers(directory);
        good = Certificate.issue(directory, "ip:127.0.0.1");
        renewed = Certificate.issue(directory, "ip:127.0.0.1");
        misnamed = Certificate.issue(directory, "dns:elsewhere.invalid");
        sets = shard("good", good);
    }

    @AfterAll
    static void stop() {
        sets.close();
    }

    /** It takes plain connections too, since that is how the test sets it up. */
    private static DevCluster shard(String name, Certificate own) {
        return DevCluster.start(
                MongodBinary.find(System.err::println),
                directory.resolve(name),
                1,
                "--tlsMode",
                "allowTLS",
                "--tlsCertificateKeyFile",
                files.write(name + ".pem", own.both()).toString(),
                "--tlsCAFile",
                files.write("clients.pem", good.certificate()).toString());
    }

    private static SecuritySettings.Identity identity(String name, Certificate certificate) {
        return new SecuritySettings.Identity(
                files.write(name + ".crt", certificate.certificate()), files.write(name + ".key", certificate.key()));
    }

    private static SecuritySettings towardsShards(Certificate trusted) {
        return new SecuritySettings(
                null,
                List.of(),
                null,
                new SecuritySettings.ShardTls(
                        files.write("trusted.pem", trusted.certificate()), identity("own", good)));
    }

    private static void ping(TestRouter router, SSLContext trust) {
        try (MongoClient client = MongoClients.create(MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(router.uri() + "/?serverSelectionTimeoutMS=1500"))
                .applyToSslSettings(ssl -> ssl.enabled(trust != null).context(trust))
                .build())) {
            client.getDatabase("app").getCollection("c").estimatedDocumentCount();
        }
    }

    @Test
    void clientsNeedTlsAndSeeARenewedCertificateWithoutARestart() throws Exception {
        SecuritySettings settings = new SecuritySettings(null, List.of(), identity("router", good), null);
        SSLContext old = good.trustedAlone();
        SSLContext next = renewed.trustedAlone();
        try (TestRouter router = new TestRouter(sets.map(), sets.shards(), () -> settings, UnaryOperator.identity())) {
            await().ignoreExceptions().untilAsserted(() -> ping(router, old));
            assertThatThrownBy(() -> ping(router, null)).isInstanceOf(MongoException.class);

            identity("router", renewed);
            await().atMost(Duration.ofSeconds(30)).ignoreExceptions().untilAsserted(() -> ping(router, next));
            assertThatThrownBy(() -> ping(router, old)).isInstanceOf(MongoException.class);
        }
    }

    @Test
    void everyConnectionToAShardUsesTls() {
        SecuritySettings settings = towardsShards(good);
        try (TestRouter router = new TestRouter(sets.map(), sets.shards(), () -> settings, UnaryOperator.identity());
                MongoClient direct = MongoClients.create(sets.shards().get("shard0"))) {
            direct.getDatabase("admin").runCommand(doc("{setParameter: 1, tlsMode: 'preferTLS'}"));
            MongoCollection<BsonDocument> collection =
                    router.client().getDatabase("app").getCollection("c", BsonDocument.class);
            collection.insertOne(doc("{_id: 1, text: '%s'}", "x".repeat(1_000_000)));
            assertThat(collection.find().first().getString("text").getValue()).hasSize(1_000_000);

            int pooled = direct.getDatabase("admin")
                    .aggregate(docs("[{$currentOp: {idleConnections: true}}, {$match: {appName: /^shardgate/}}]"))
                    .into(new ArrayList<>())
                    .size();
            Doc handshakes = Doc.from(
                            direct.getDatabase("admin").runCommand(doc("{serverStatus: 1}"), BsonDocument.class))
                    .doc("transportSecurity");
            assertThat(handshakes.number("1.3", 0) + handshakes.number("1.2", 0))
                    .isGreaterThan(pooled);
            assertThat(pooled).isPositive();
        }
    }

    @Test
    void aShardWithATrustedCertificateForAnotherNameIsRefused() {
        SecuritySettings settings = towardsShards(misnamed);
        try (DevCluster other = shard("misnamed", misnamed)) {
            assertThatThrownBy(
                            () -> new TestRouter(other.map(), other.shards(), () -> settings, UnaryOperator.identity()))
                    .isInstanceOf(StartupException.class)
                    .hasMessageContaining("TLS")
                    .hasMessageContaining("127.0.0.1");

            // The pools check for themselves, whatever discovery has let through.
            try (Loops loops = new Loops()) {
                InetSocketAddress member = InetSocketAddress.createUnresolved(
                        "127.0.0.1", other.replicaSets().get(0).primary().port());
                Security security = new Security(() -> settings);
                CompletableFuture<SslHandler> handler = new CompletableFuture<>();
                loops.client(loops.all().get(0), each -> {
                            security.secureShard(each, member);
                            handler.complete(each.pipeline().get(SslHandler.class));
                        })
                        .connect(member);
                assertThat(handler.join()
                                .handshakeFuture()
                                .awaitUninterruptibly()
                                .cause())
                        .hasMessageContaining("127.0.0.1");
            }
        }
    }

    @Test
    void filesThatCannotBeUsedAreNamedAndAReloadKeepsTheOldOnes() {
        SecuritySettings settings = new SecuritySettings(null, List.of(), identity("half", good), null);
        Security security = new Security(() -> settings);
        files.write("half.crt", renewed.certificate());

        security.reload();

        assertThat(security.isOn()).isTrue();
        assertThatThrownBy(() -> new Security(() -> settings)).hasMessageContaining("half.key does not belong");
        files.write("half.key", "nonsense");
        assertThatThrownBy(() -> new Security(() -> settings)).hasMessageContaining("half.key holds no readable");
    }
}
