package io.shardgate.proxy.http;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelOption;
import io.netty.channel.SimpleChannelInboundHandler;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.FullHttpRequest;
import io.netty.handler.codec.http.FullHttpResponse;
import io.netty.handler.codec.http.HttpHeaderNames;
import io.netty.handler.codec.http.HttpHeaderValues;
import io.netty.handler.codec.http.HttpMethod;
import io.netty.handler.codec.http.HttpObjectAggregator;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.codec.http.HttpUtil;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.QueryStringDecoder;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.shardgate.routing.operation.Cluster;
import java.util.List;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves the status page, {@code /metrics} and the health checks, one request a connection. The first two are made on a
 * thread each, so that they hold up neither clients nor each other.
 */
public final class HttpEndpoint implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(HttpEndpoint.class);
    private static final int PATIENCE_SECONDS = 30;
    private static final int MOST_WAITING = 16;
    private static final String TEXT = "text/plain; charset=utf-8";

    private final Supplier<String> metrics;
    private final Supplier<ClusterStatus> status;
    private final Cluster cluster;
    private final BooleanSupplier draining;
    private final ExecutorService scrapes = worker("scrape");
    private final ExecutorService pages = worker("status-page");

    public HttpEndpoint(
            Supplier<String> metrics, Supplier<ClusterStatus> status, Cluster cluster, BooleanSupplier draining) {
        this.metrics = metrics;
        this.status = status;
        this.cluster = cluster;
        this.draining = draining;
    }

    private static ExecutorService worker(String name) {
        return new ThreadPoolExecutor(
                0,
                1,
                1,
                TimeUnit.MINUTES,
                new ArrayBlockingQueue<>(MOST_WAITING),
                new DefaultThreadFactory(name, true));
    }

    public void accept(Channel channel) {
        channel.pipeline().addLast(new HttpServerCodec(), new HttpObjectAggregator(8192), new Connection());
        Future<?> late = channel.eventLoop().schedule(() -> channel.close(), PATIENCE_SECONDS, TimeUnit.SECONDS);
        channel.closeFuture().addListener(closed -> late.cancel(false));
    }

    @Override
    public void close() {
        scrapes.shutdownNow();
        pages.shutdownNow();
    }

    private CompletableFuture<FullHttpResponse> respond(FullHttpRequest request) {
        if (!request.decoderResult().isSuccess()) {
            return completedFuture(text(HttpResponseStatus.BAD_REQUEST, "bad request\n"));
        }
        if (!request.method().equals(HttpMethod.GET) && !request.method().equals(HttpMethod.HEAD)) {
            return completedFuture(text(HttpResponseStatus.METHOD_NOT_ALLOWED, "use GET\n"));
        }
        return switch (new QueryStringDecoder(request.uri()).rawPath()) {
            case "/" -> make(pages, this::page);
            case "/metrics" ->
                make(
                        scrapes,
                        () -> response(
                                HttpResponseStatus.OK, "text/plain; version=0.0.4; charset=utf-8", metrics.get()));
            case "/health/live" -> completedFuture(text(HttpResponseStatus.OK, "live\n"));
            case "/health/ready" -> completedFuture(readiness());
            default ->
                completedFuture(text(HttpResponseStatus.NOT_FOUND, "try /, /metrics, /health/live or /health/ready\n"));
        };
    }

    private static CompletableFuture<FullHttpResponse> make(ExecutorService worker, Supplier<FullHttpResponse> work) {
        try {
            return CompletableFuture.supplyAsync(work, worker).exceptionally(failure -> {
                LOG.error("Cannot answer an HTTP request", failure);
                return text(HttpResponseStatus.INTERNAL_SERVER_ERROR, "failed; the router's log says why\n");
            });
        } catch (RejectedExecutionException e) {
            return completedFuture(text(HttpResponseStatus.SERVICE_UNAVAILABLE, "busy; try again\n"));
        }
    }

    private FullHttpResponse page() {
        FullHttpResponse page =
                response(HttpResponseStatus.OK, "text/html; charset=utf-8", StatusPage.render(status.get()));
        page.headers().set(HttpHeaderNames.CONTENT_SECURITY_POLICY, StatusPage.POLICY);
        return page;
    }

    /** One shard is enough: if a dead shard made every router unready, it would take the others' traffic down too. */
    private FullHttpResponse readiness() {
        if (draining.getAsBoolean()) {
            return text(HttpResponseStatus.SERVICE_UNAVAILABLE, "not ready: shutting down\n");
        }
        List<String> live = cluster.leases().liveShards();
        String shards = cluster.maps().current().shardNames().stream()
                .map(shard -> shard + (live.contains(shard) ? " up\n" : " down\n"))
                .collect(Collectors.joining());
        return live.isEmpty()
                ? text(HttpResponseStatus.SERVICE_UNAVAILABLE, "not ready: no shard can be used\n" + shards)
                : text(HttpResponseStatus.OK, "ready\n" + shards);
    }

    private static FullHttpResponse text(HttpResponseStatus code, String body) {
        return response(code, TEXT, body);
    }

    private static FullHttpResponse response(HttpResponseStatus code, String type, String body) {
        FullHttpResponse response =
                new DefaultFullHttpResponse(HttpVersion.HTTP_1_1, code, Unpooled.wrappedBuffer(body.getBytes(UTF_8)));
        response.headers()
                .set(HttpHeaderNames.CONTENT_TYPE, type)
                .set(HttpHeaderNames.CACHE_CONTROL, HttpHeaderValues.NO_STORE)
                .set("x-content-type-options", "nosniff");
        HttpUtil.setContentLength(response, response.content().readableBytes());
        HttpUtil.setKeepAlive(response, false);
        return response;
    }

    private final class Connection extends SimpleChannelInboundHandler<FullHttpRequest> {
        private boolean asked;

        @Override
        protected void channelRead0(ChannelHandlerContext context, FullHttpRequest request) {
            if (asked) {
                return;
            }
            asked = true;
            // A client may close its sending side before the answer is ready.
            context.channel().config().setOption(ChannelOption.ALLOW_HALF_CLOSURE, true);
            context.channel().config().setAutoRead(false);
            respond(request)
                    .thenAccept(response -> context.writeAndFlush(response).addListener(ChannelFutureListener.CLOSE));
        }

        @Override
        public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
            context.close();
        }
    }
}
