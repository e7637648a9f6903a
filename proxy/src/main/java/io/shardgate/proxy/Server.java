package io.shardgate.proxy;

import static java.util.Objects.requireNonNullElse;

import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.util.NetUtil;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.client.Frontend;
import io.shardgate.proxy.client.HeldBatches;
import io.shardgate.proxy.client.LocalCommands;
import io.shardgate.proxy.failpoint.FailPoints;
import io.shardgate.proxy.http.HttpEndpoint;
import io.shardgate.proxy.http.StatusSource;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.SecurityProblem;
import io.shardgate.proxy.status.Host;
import io.shardgate.proxy.status.RecentLog;
import io.shardgate.proxy.status.ServerStatus;
import io.shardgate.routing.Router;
import io.shardgate.routing.access.Rights;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A running router: puts the parts together, and takes them apart in the right order. */
public final class Server implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(Server.class);
    private static final String VERSION =
            requireNonNullElse(Server.class.getPackage().getImplementationVersion(), "unpackaged");
    private static final Duration STOP_PATIENCE = Duration.ofSeconds(2);

    private static final int RELOAD_SECONDS = 2;

    private final Frontend frontend;
    private final Runnable withdraw;
    private final Channel wire;
    private final Channel http;

    /** What to undo, the last step first. */
    private final Deque<Runnable> teardown;

    private Server(Settings settings, UnaryOperator<Shards> interposer, Deque<Runnable> teardown) {
        this.teardown = teardown;
        RecentLog log = RecentLog.attach();
        teardown.push(log::close);
        Security security = new Security(settings.security());
        if (security.isOn()) {
            ScheduledExecutorService reloads =
                    Executors.newSingleThreadScheduledExecutor(new DefaultThreadFactory("reload", true));
            teardown.push(reloads::shutdown);
            reloads.scheduleWithFixedDelay(security::reload, RELOAD_SECONDS, RELOAD_SECONDS, TimeUnit.SECONDS);
        }
        MapLocation location = new MapLocation(settings.map());
        MapStore store = location.open();
        teardown.push(store::close);
        Loops loops = new Loops(settings.limits());
        teardown.push(loops::close);
        ExecutorService background = Executors.newCachedThreadPool(new DefaultThreadFactory("background", true));
        teardown.push(background::shutdown);

        String id = UUID.randomUUID().toString();
        ClusterClock clock = new ClusterClock(loops);
        Metrics metrics = new Metrics(settings.limits().slow());
        ShardPools pools = new ShardPools(
                id, VERSION, loops, clock, security, settings.limits().waitingRequests(), metrics.traffic());
        teardown.push(pools::close);

        Shards shards = new HeldBatches(interposer.apply(pools), metrics);
        Router router = new Router(id, store, shards, loops, clock, background, settings.limits());
        teardown.push(() -> router.stop()
                .handle((done, failure) -> true)
                .completeOnTimeout(false, STOP_PATIENCE.toMillis(), TimeUnit.MILLISECONDS)
                .join());

        FailPoints failPoints = settings.enableTestCommands() ? new FailPoints() : null;
        Host host = new Host(settings.listen());
        LocalCommands local = new LocalCommands(
                describe(settings),
                failPoints,
                router.commandNames(),
                host,
                log,
                new ServerStatus(router, metrics, host, VERSION),
                new Rights(router.cluster()));
        metrics.know(local.names());
        metrics.watch(router, pools, loops, VERSION);
        this.frontend =
                new Frontend(router, pools, local, metrics, security, failPoints, settings.limits(), loops.buffers());
        teardown.push(frontend::disconnectAll);

        StatusSource status = new StatusSource(router, pools, metrics, frontend::isDraining, VERSION);
        HttpEndpoint endpoint = new HttpEndpoint(metrics::scrape, status::read, router.cluster(), frontend::isDraining);
        teardown.push(endpoint::close);

        // The ports are taken before any shard is touched, and opened last.
        this.wire = bind(loops, settings.listen(), frontend::accept);
        this.http = bind(loops, settings.http(), endpoint::accept);
        String ownName = address().getAddress().isAnyLocalAddress()
                ? host.name()
                : settings.listen().getHostString();
        router.cluster()
                .leases()
                .introduce(NetUtil.toSocketAddressString(ownName, address().getPort()));
        router.start();
        settings.shards().forEach((name, uri) -> register(router, name, uri));
        if (!security.requiresLogin() && !address().getAddress().isLoopbackAddress()) {
            LOG.warn(
                    "Listening on {} without authentication: whoever can reach it can read and change all data",
                    address());
        }
        log.endStartup();
        wire.config().setAutoRead(true);
        http.config().setAutoRead(true);
        this.withdraw = location.announce(id, address(), httpAddress());
        teardown.push(withdraw);
    }

    /** Blocks until the router serves, or throws {@link StartupException}. */
    public static Server start(Settings settings) {
        return start(settings, UnaryOperator.identity());
    }

    /** As {@link #start(Settings)}, with something between routing and the shards. Relayed commands bypass it. */
    public static Server start(Settings settings, UnaryOperator<Shards> interposer) {
        Deque<Runnable> teardown = new ArrayDeque<>();
        try {
            return new Server(settings, interposer, teardown);
        } catch (RuntimeException e) {
            undo(teardown);
            throw e instanceof CommandException || e instanceof SecurityProblem || e instanceof MapStoreException
                    ? new StartupException(String.valueOf(e.getMessage()), e)
                    : e;
        }
    }

    public InetSocketAddress address() {
        return (InetSocketAddress) wire.localAddress();
    }

    public InetSocketAddress httpAddress() {
        return (InetSocketAddress) http.localAddress();
    }

    /** Stops being ready, tells drivers, and blocks while clients finish. {@link #close} must follow. */
    public synchronized void drain() {
        if (teardown.remove(withdraw)) {
            // A registry that is down must not hold up the clients.
            CompletableFuture<Void> withdrawn =
                    CompletableFuture.runAsync(withdraw, task -> new Thread(task, "withdraw").start());
            teardown.push(withdrawn.exceptionally(failure -> null)::join);
            frontend.drain();
        }
    }

    @Override
    public synchronized void close() {
        undo(teardown);
    }

    private static void undo(Deque<Runnable> teardown) {
        while (!teardown.isEmpty()) {
            teardown.pop().run();
        }
    }

    private static Doc describe(Settings settings) {
        InetSocketAddress listen = settings.listen();
        return Doc.of(
                "net",
                Doc.of("bindIp", listen.getHostString(), "port", listen.getPort()),
                "http",
                Doc.of(
                        "bindIp",
                        settings.http().getHostString(),
                        "port",
                        settings.http().getPort()),
                "map",
                settings.map(),
                // Tools know a router by this option.
                "sharding",
                Doc.of("configDB", settings.map()),
                "enableTestCommands",
                settings.enableTestCommands());
    }

    private Channel bind(Loops loops, InetSocketAddress address, Consumer<Channel> accept) {
        ChannelFuture bound = loops.bind(address, accept);
        if (!bound.isSuccess()) {
            throw new StartupException(
                    "cannot listen on " + address.getHostString() + ":" + address.getPort() + ": "
                            + bound.cause().getMessage(),
                    bound.cause());
        }
        teardown.push(() -> bound.channel().close().awaitUninterruptibly());
        return bound.channel();
    }

    private static void register(Router router, String name, String uri) {
        try {
            router.register(name, uri);
        } catch (CommandException e) {
            throw new StartupException("cannot add shard " + name + ": " + e.getMessage(), e);
        }
    }
}
