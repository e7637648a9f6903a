package io.shardgate.shardmap.consul;

import static java.util.Objects.requireNonNullElse;

import com.ecwid.consul.v1.QueryParams;
import com.ecwid.consul.v1.Response;
import com.ecwid.consul.v1.kv.KeyValueConsulClient;
import io.shardgate.shardmap.MapStoreException;
import java.time.Duration;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Blocking reads of one key. The listener runs after each, changed or not and failed or not: an index proves nothing
 * after a restore, and the listener's own last read may have failed.
 */
final class Watch implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(Watch.class);

    /** Short, because a read with an index from before a restore sees no change until its wait ends. */
    private static final Duration WAIT = Duration.ofSeconds(5);

    private static final Duration AFTER_CHANGE = Duration.ofMillis(2);
    private static final Duration AFTER_NOTHING = Duration.ofMillis(500);

    private final Connection consul;
    private final String key;
    private final Runnable listener;
    private final CountDownLatch closed = new CountDownLatch(1);
    private long index;

    private Watch(ConsulSettings settings, String key, Runnable listener) {
        this.consul = new Connection(settings, WAIT.multipliedBy(3));
        this.key = key;
        this.listener = listener;
    }

    static Watch start(ConsulSettings settings, String key, Runnable listener) {
        Watch watch = new Watch(settings, key, listener);
        Thread thread = new Thread(watch::follow, "map-watch");
        thread.setDaemon(true);
        thread.start();
        return watch;
    }

    private void follow() {
        try {
            long next;
            do {
                long start = System.nanoTime();
                next = start + (awaitChange() ? AFTER_CHANGE : AFTER_NOTHING).toNanos();
                if (closed.getCount() > 0) {
                    tell();
                }
            } while (!closed.await(next - System.nanoTime(), TimeUnit.NANOSECONDS));
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private boolean awaitChange() {
        long before = index;
        try {
            Response<?> response = consul.call(
                    "watch the map",
                    client -> new KeyValueConsulClient(client)
                            .getKVBinaryValue(key, new QueryParams(WAIT.toSeconds(), before)));
            // It is taken even if it fell. An index of 0 would never block.
            index = Math.max(1, requireNonNullElse(response.getConsulIndex(), 0L));
            return index != before && response.getValue() != null;
        } catch (MapStoreException e) {
            LOG.debug("{}", e.getMessage());
            index = 0;
            return false;
        }
    }

    private void tell() {
        try {
            listener.run();
        } catch (RuntimeException e) {
            LOG.warn("could not follow a change of the map: {}", e.toString());
        }
    }

    @Override
    public void close() {
        closed.countDown();
        consul.close();
    }
}
