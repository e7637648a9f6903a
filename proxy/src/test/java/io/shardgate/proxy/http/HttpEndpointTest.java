package io.shardgate.proxy.http;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.netty.channel.Channel;
import io.shardgate.proxy.FaultWatch;
import io.shardgate.proxy.net.Loops;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The HTTP port while its metrics are slow to come and its status cannot be read. */
class HttpEndpointTest {
    private static final HttpClient HTTP =
            HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

    private final CompletableFuture<Void> scraping = new CompletableFuture<>();
    private final CompletableFuture<String> metrics = new CompletableFuture<>();
    private final Loops loops = new Loops();

    /** Only readiness would ask the cluster. */
    private final HttpEndpoint endpoint = new HttpEndpoint(
            () -> {
                scraping.complete(null);
                return metrics.join();
            },
            () -> {
                throw new IllegalStateException("a secret");
            },
            null,
            () -> false);

    private final Channel port = loops.bind(
                    new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), endpoint::accept)
            .channel();

    @BeforeEach
    void open() {
        port.config().setAutoRead(true);
    }

    @AfterEach
    void close() {
        metrics.complete("");
        endpoint.close();
        loops.close();
    }

    @Test
    void aScrapeBeyondTheQueueGets503AndTheOthersTheirAnswers() {
        CompletableFuture<HttpResponse<String>> running = get("/metrics");
        scraping.join();
        List<CompletableFuture<HttpResponse<String>>> later =
                Stream.generate(() -> get("/metrics")).limit(17).toList();
        await().until(() -> later.stream().anyMatch(CompletableFuture::isDone));
        assertThat(answer(get("/health/live"))).isEqualTo("200 live\n");

        metrics.complete("figures");

        assertThat(answer(running)).isEqualTo("200 figures");
        assertThat(later.stream().collect(Collectors.groupingBy(HttpEndpointTest::answer, Collectors.counting())))
                .isEqualTo(Map.of("200 figures", 16L, "503 busy; try again\n", 1L));
        assertThat(answer(get("/metrics"))).isEqualTo("200 figures");
    }

    @Test
    void aPageThatFailsGets500EvenBehindASlowScrapeAndOnlyTheLogSaysWhy() {
        CompletableFuture<HttpResponse<String>> running = get("/metrics");
        scraping.join();

        assertThat(answer(get("/"))).isEqualTo("500 failed; the router's log says why\n");

        assertThat(FaultWatch.drain()).singleElement().asString().contains("Cannot answer", "a secret");
        metrics.complete("figures");
        assertThat(answer(running)).isEqualTo("200 figures");
    }

    private CompletableFuture<HttpResponse<String>> get(String path) {
        URI uri = URI.create("http://127.0.0.1:" + ((InetSocketAddress) port.localAddress()).getPort() + path);
        return HTTP.sendAsync(HttpRequest.newBuilder(uri).build(), HttpResponse.BodyHandlers.ofString());
    }

    private static String answer(CompletableFuture<HttpResponse<String>> request) {
        return request.join().statusCode() + " " + request.join().body();
    }
}
