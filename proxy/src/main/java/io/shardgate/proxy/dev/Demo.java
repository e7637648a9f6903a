package io.shardgate.proxy.dev;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCursor;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.dev.DemoWorkload.Job;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A made-up shop whose applications keep a router gently busy, through the ordinary driver. */
public final class Demo implements AutoCloseable {
    public static final String DATABASE = DemoShop.DATABASE;

    private static final Logger LOG = LoggerFactory.getLogger(Demo.class);
    private static final long SEED = 1;
    private static final int STREAM_WAIT_MILLIS = 500;
    private static final int STOP_SECONDS = 1;

    private final String uri;
    private final List<MongoClient> clients = new ArrayList<>();
    private final ScheduledExecutorService worker = thread("demo");
    private final ScheduledExecutorService watcher = thread("demo-stream");
    private final Map<String, Integer> failuresInARow = new ConcurrentHashMap<>();
    private volatile boolean stopping;

    private Demo(String uri) {
        this.uri = uri;
    }

    /** Blocks until the data is there, which an earlier run may have left, or throws {@link StartupException}. */
    public static Demo start(String uri, List<String> shards) {
        Demo demo = new Demo(uri);
        try {
            demo.begin(shards);
            return demo;
        } catch (RuntimeException e) {
            demo.close();
            throw e instanceof MongoException
                    ? new StartupException(
                            "cannot set up the demo in the database " + DATABASE + ": " + e.getMessage(), e)
                    : e;
        }
    }

    private void begin(List<String> shards) {
        Random random = new Random(SEED);
        DemoShop warehouse = connect("warehouse");
        warehouse.open(shards, random);
        DemoShop notifier = connect("notifier");
        List<Job> jobs = new DemoWorkload(connect("storefront"), warehouse, connect("reports"), random).jobs();
        repeat(watcher, new Job("watch orders", 1_000, () -> watch(notifier)));
        jobs.forEach(job -> repeat(worker, job));
    }

    private DemoShop connect(String application) {
        MongoClient client = MongoClients.create(MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(uri))
                .applicationName(application)
                .build());
        clients.add(client);
        return new DemoShop(client);
    }

    private void watch(DemoShop shop) {
        try (MongoCursor<?> changes = shop.orders()
                .watch()
                .maxAwaitTime(STREAM_WAIT_MILLIS, TimeUnit.MILLISECONDS)
                .cursor()) {
            while (!stopping) {
                changes.tryNext();
            }
        }
    }

    private void repeat(ScheduledExecutorService thread, Job job) {
        thread.scheduleWithFixedDelay(() -> run(job), 0, job.pause().toMillis(), TimeUnit.MILLISECONDS);
    }

    /** A job goes on after a failure, as someone may stop a shard just to see what happens. */
    private void run(Job job) {
        try {
            job.work().run();
            failuresInARow.remove(job.name());
        } catch (RuntimeException e) {
            // One failure is no news: Ctrl-C reaches the shards as soon as it reaches us.
            if (!stopping && failuresInARow.merge(job.name(), 1, Integer::sum) == 2) {
                LOG.warn("The demo cannot {}: {}", job.name(), e.getMessage());
            }
        }
    }

    private static ScheduledExecutorService thread(String name) {
        return Executors.newSingleThreadScheduledExecutor(new DefaultThreadFactory(name, true));
    }

    /** Lets running jobs and sessions end, unless they wait for a shard that is gone, as after Ctrl-C. */
    @Override
    public void close() {
        stopping = true;
        finish(List.of(worker, watcher));
        ExecutorService closers = Executors.newCachedThreadPool(new DefaultThreadFactory("demo-close", true));
        clients.forEach(client -> closers.execute(client::close));
        finish(List.of(closers));
    }

    /** What is still waiting then ends as the router closes. An interrupt would leave a client half closed. */
    private static void finish(List<ExecutorService> threads) {
        threads.forEach(ExecutorService::shutdown);
        long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(STOP_SECONDS);
        try {
            for (ExecutorService thread : threads) {
                thread.awaitTermination(deadline - System.nanoTime(), TimeUnit.NANOSECONDS);
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }
}
