package io.shardgate.proxy.metrics;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.SimpleChannelInboundHandler;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.FullHttpRequest;
import io.netty.handler.codec.http.FullHttpResponse;
import io.netty.handler.codec.http.HttpHeaderNames;
import io.netty.handler.codec.http.HttpMethod;
import io.netty.handler.codec.http.HttpObjectAggregator;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.codec.http.HttpUtil;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.QueryStringDecoder;
import io.shardgate.routing.operation.Cluster;
import java.util.List;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;

/** Serves {@code /metrics}, {@code /health/live} and {@code /health/ready}, one request a connection. */
public final class HttpEndpoint extends SimpleChannelInboundHandler<FullHttpRequest> {
    private static final int PATIENCE_SECONDS = 30;
    private static final String TEXT = "text/plain; charset=utf-8";

    private final Metrics metrics;
    private final Cluster cluster;
    private final BooleanSupplier draining;

    private HttpEndpoint(Metrics metrics, Cluster cluster, BooleanSupplier draining) {
        this.metrics = metrics;
        this.cluster = cluster;
        this.draining = draining;
    }

    public static void accept(Channel channel, Metrics metrics, Cluster cluster, BooleanSupplier draining) {
        channel.pipeline()
                .addLast(
                        new HttpServerCodec(),
                        new HttpObjectAggregator(8192),
                        new HttpEndpoint(metrics, cluster, draining));
        Future<?> late = channel.eventLoop().schedule(() -> channel.close(), PATIENCE_SECONDS, TimeUnit.SECONDS);
        channel.closeFuture().addListener(closed -> late.cancel(false));
    }

    @Override
    protected void channelRead0(ChannelHandlerContext context, FullHttpRequest request) {
        context.writeAndFlush(respond(request)).addListener(ChannelFutureListener.CLOSE);
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        context.close();
    }

    private FullHttpResponse respond(FullHttpRequest request) {
        if (!request.decoderResult().isSuccess()) {
            return response(HttpResponseStatus.BAD_REQUEST, TEXT, "bad request\n");
        }
        if (!request.method().equals(HttpMethod.GET) && !request.method().equals(HttpMethod.HEAD)) {
            return response(HttpResponseStatus.METHOD_NOT_ALLOWED, TEXT, "use GET\n");
        }
        return switch (new QueryStringDecoder(request.uri()).rawPath()) {
            case "/metrics" ->
                response(HttpResponseStatus.OK, "text/plain; version=0.0.4; charset=utf-8", metrics.scrape());
            case "/health/live" -> response(HttpResponseStatus.OK, TEXT, "live\n");
            case "/health/ready" -> readiness();
            default -> response(HttpResponseStatus.NOT_FOUND, TEXT, "try /metrics, /health/live or /health/ready\n");
        };
    }

    /** One shard is enough: if a dead shard made every router unready, it would take the others' traffic down too. */
    private FullHttpResponse readiness() {
        if (draining.getAsBoolean()) {
            return response(HttpResponseStatus.SERVICE_UNAVAILABLE, TEXT, "not ready: shutting down\n");
        }
        List<String> live = cluster.leases().liveShards();
        String shards = cluster.maps().current().shardNames().stream()
                .map(shard -> shard + (live.contains(shard) ? " up\n" : " down\n"))
                .collect(Collectors.joining());
        return live.isEmpty()
                ? response(HttpResponseStatus.SERVICE_UNAVAILABLE, TEXT, "not ready: no shard can be used\n" + shards)
                : response(HttpResponseStatus.OK, TEXT, "ready\n" + shards);
    }

    private static FullHttpResponse response(HttpResponseStatus status, String type, String body) {
        FullHttpResponse response =
                new DefaultFullHttpResponse(HttpVersion.HTTP_1_1, status, Unpooled.wrappedBuffer(body.getBytes(UTF_8)));
        response.headers().set(HttpHeaderNames.CONTENT_TYPE, type);
        HttpUtil.setContentLength(response, response.content().readableBytes());
        HttpUtil.setKeepAlive(response, false);
        return response;
    }
}
