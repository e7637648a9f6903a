package io.shardgate.proxy.cli;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import io.netty.buffer.ByteBufAllocator;
import io.netty.channel.epoll.Epoll;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.slf4j.LoggerFactory;

/** Most of a start is spent loading classes, so a second core loads those of the later steps meanwhile. */
final class Preload {
    private Preload() {}

    /** Gives what waits for the log's set-up. Until that has ended, other threads get stand-ins for loggers. */
    static Runnable start() {
        CompletableFuture<Void> logging = new CompletableFuture<>();
        Thread thread = new Thread(
                () -> {
                    try {
                        LoggerFactory.getILoggerFactory();
                    } finally {
                        logging.complete(null);
                    }
                    Epoll.isAvailable();
                    ByteBufAllocator.DEFAULT.ioBuffer().release();
                    MongoClientSettings.builder()
                            .applyConnectionString(new ConnectionString("mongodb://localhost"))
                            .build();
                    new Metrics(Duration.ZERO).tallies();
                    MapFormat.decode(MapFormat.encode(ShardMap.empty("")));
                },
                "preload");
        thread.setDaemon(true);
        thread.start();
        return logging::join;
    }
}
