package io.shardgate.proxy.pool;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.security.Security;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.shardmap.Namespace;
import java.net.InetSocketAddress;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** The router's connections to all shards. */
public final class ShardPools implements Shards, AutoCloseable {
    private final Loops loops;
    private final ClusterClock clock;
    private final Greeting greeting;
    private final int maxWaiting;
    private final Traffic traffic;
    private final Map<String, ShardClient> clients = new ConcurrentHashMap<>();
    private boolean closed;

    public ShardPools(
            String routerId,
            String version,
            Loops loops,
            ClusterClock clock,
            Security security,
            int maxWaiting,
            Traffic traffic) {
        this.traffic = traffic;
        this.maxWaiting = maxWaiting;
        this.loops = loops;
        this.clock = clock;
        Command handshake = Command.admin(Doc.of(
                "isMaster",
                1,
                "client",
                Doc.of(
                        "application", Doc.of("name", Recovery.APPLICATION_PREFIX + routerId),
                        "driver", Doc.of("name", "shardgate", "version", version),
                        "os", Doc.of("type", System.getProperty("os.name")))));
        this.greeting = new Greeting(handshake, security);
    }

    /** Sends on the calling thread's loop, and hands the reply over without a copy. */
    public void submit(String shard, Lane lane, Exchange exchange) {
        ShardClient client = clients.get(shard);
        if (client == null) {
            exchange.onError(ErrorCode.SHARD_NOT_FOUND.reply("there is no shard named '" + shard + "'"));
        } else {
            client.submit(lane, exchange);
        }
    }

    @Override
    public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
        CompletableFuture<Doc> reply = new CompletableFuture<>();
        ShardWait wait = ShardWait.current();
        long sent = System.nanoTime();
        if (wait != null) {
            wait.begin(sent);
        }
        submit(shard, lane, new CopyingExchange(command, answer -> {
            long now = System.nanoTime();
            if (wait != null) {
                wait.end(now);
            }
            noteAnswer(shard, lane, now - sent, answer);
            ShardWait.within(wait, () -> reply.complete(answer));
        }));
        if (command.name().equals("getMore")) {
            reply.thenAccept(result -> {
                if (command.isAbandoned() && !Replies.isOk(result)) {
                    killCursorOf(shard, command);
                }
            });
        }
        return reply;
    }

    /** Whoever uses {@link #submit} tells how it went. */
    public void noteAnswer(String shard, Lane lane, long nanos, Doc reply) {
        if (lane == Lane.REQUEST || lane == Lane.TRANSACTION) {
            traffic.answered(shard, nanos, reply);
        }
    }

    /** Null while none is known. */
    public @Nullable InetSocketAddress primaryOf(String shard) {
        ShardClient client = clients.get(shard);
        Endpoint primary = client == null ? null : client.endpoint();
        return primary == null ? null : primary.address();
    }

    public int failovers(String shard) {
        ShardClient client = clients.get(shard);
        return client == null ? 0 : client.failovers();
    }

    /** The state of the pools to the shard's primary. */
    public PoolUse use(String shard, Lane lane) {
        ShardClient client = clients.get(shard);
        return client == null ? PoolUse.NONE : client.use(lane);
    }

    /** Its sender may take the error to mean that the shard has dropped the cursor. */
    private void killCursorOf(String shard, Command getMore) {
        Namespace namespace = new Namespace(getMore.database(), getMore.body().string("collection"));
        new RemoteCursor(shard, getMore.subject().asLong(), namespace, Doc.EMPTY, getMore.caller()).kill(this);
    }

    @Override
    public synchronized void connect(String name, String uri, Gate gate) {
        if (!closed && !clients.containsKey(name)) {
            ShardClient client = new ShardClient(name, loops, clock, greeting, gate, maxWaiting, traffic);
            // It is listed first, since the gate sends to it as soon as a primary is found.
            clients.put(name, client);
            try {
                client.follow(uri);
            } catch (RuntimeException e) {
                clients.remove(name);
                throw e;
            }
        }
    }

    @Override
    public synchronized void disconnect(String name) {
        ShardClient client = clients.remove(name);
        if (client != null) {
            client.close();
        }
    }

    @Override
    public synchronized void close() {
        closed = true;
        clients.values().forEach(ShardClient::close);
    }
}
