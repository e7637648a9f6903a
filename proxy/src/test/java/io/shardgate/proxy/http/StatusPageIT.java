package io.shardgate.proxy.http;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.io.IOException;
import java.net.Socket;
import java.net.URI;
import java.net.http.HttpResponse;
import java.nio.file.Path;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.regex.Pattern;
import org.bson.Document;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.io.TempDir;

/** On a cluster of its own, since the page lists only the largest collections and a shard is stopped. */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class StatusPageIT {
    private static final String COLLECTION = "</h3><img src=/picture>&amp;";
    private static final String APPLICATION = "\"><script>document.title='ran'</script>";
    private static final String FIELD = "<iframe src=/frame>";
    private static final String SECRET = "hush";

    private static DevCluster cluster;
    private static TestRouter router;

    @BeforeAll
    static void start() {
        cluster = DevCluster.start(MongodBinary.find(System.err::println), null, 2);
        Map<String, String> shards = new LinkedHashMap<>(cluster.shards());
        shards.replaceAll((name, uri) -> uri + "&appName=" + SECRET);
        router = new TestRouter(cluster.map(), shards);
        router.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
        router.admin("{shardCollection: 'shop.%s', key: {k: 1}}", COLLECTION);
        router.admin("{moveRange: 'shop.%s', min: {k: '%s'}, toShard: 'shard1'}", COLLECTION, SECRET);
        try (MongoClient client = MongoClients.create(MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(router.uri()))
                .applicationName(APPLICATION)
                .build())) {
            client.getDatabase("shop")
                    .getCollection(COLLECTION)
                    .find(new Document(FIELD, SECRET))
                    .first();
        }
    }

    @AfterAll
    static void stop() {
        try {
            router.close();
        } finally {
            cluster.close();
        }
    }

    /** The page's words, without its markup. */
    private static String words() {
        return router.get("/").body().replaceAll("<[^>]*>", " ").replaceAll("\\s+", " ");
    }

    private static String primary(int shard) {
        return "127.0.0.1:" + cluster.replicaSets().get(shard).members().get(0).port();
    }

    /** As a browser writes a text node. */
    private static String asText(String name) {
        return name.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;");
    }

    @Test
    void aBrowserShowsNamesAsTextAndAsksForNothingElse(@TempDir Path directory) throws Exception {
        URI page = router.get("/").uri();
        Chromium.Visit visit = Chromium.visit(page, directory);
        assertThat(visit.dom())
                .contains("<title>shardgate status</title>", "<h3>shop." + asText(COLLECTION) + "</h3>")
                .contains("<bdi>" + asText(APPLICATION) + "</bdi>", asText(FIELD))
                .doesNotContain("<img", "<script", "<iframe");
        assertThat(Pattern.compile("<rect class=\"c.\"[^>]* width=\"50.00%\"")
                        .matcher(visit.dom())
                        .results())
                .hasSize(2);
        assertThat(visit.requests()).containsOnly(page.toString());
        assertThat(visit.console()).isEmpty();
    }

    @Test
    void itShowsNoValueOrConnectionString() {
        HttpResponse<String> page = router.get("/");
        assertThat(page.body()).contains("Most scattered", "1 time").doesNotContain(SECRET, "mongodb://");
        assertThat(page.headers().firstValue("content-security-policy").orElseThrow())
                .startsWith("default-src 'none';")
                .doesNotContain("unsafe", "script");
    }

    @Test
    void routersComeAndGo() {
        String other;
        try (TestRouter second = new TestRouter(cluster.map(), Map.of())) {
            other = ":" + second.address().getPort() + " ";
            await().untilAsserted(() -> assertThat(words())
                    .contains(":" + router.address().getPort() + " this one")
                    .containsPattern(other + "\\w{8} \\d+ 2 of 2"));
        }
        await().untilAsserted(() -> assertThat(words()).doesNotContain(other));
    }

    @Test
    void aClientThatHasStoppedSendingGetsOneAnswer() throws IOException {
        URI page = router.get("/").uri();
        try (Socket socket = new Socket(page.getHost(), page.getPort())) {
            socket.setSoTimeout(20_000);
            socket.getOutputStream().write("GET / HTTP/1.1\r\n\r\nGET /health/live HTTP/1.1\r\n\r\n".getBytes(UTF_8));
            socket.shutdownOutput();
            assertThat(new String(socket.getInputStream().readAllBytes(), UTF_8))
                    .containsOnlyOnce("HTTP/1.1 200")
                    .endsWith("</html>\n");
        }
    }

    @Test
    @Order(Integer.MAX_VALUE)
    void aShardThatStopsIsShownAsDown() {
        await().untilAsserted(() -> assertThat(words())
                .contains("2 shards up", "shard0 " + primary(0) + " live 1", "shard1 " + primary(1) + " live 1"));
        cluster.replicaSets().get(1).close();
        await().atMost(Duration.ofSeconds(30))
                .untilAsserted(() -> assertThat(words())
                        .contains("1 of 2 shards down", "shard0 " + primary(0) + " live", "shard1 none lost"));
    }
}
