package io.shardgate.proxy.pool;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.connection.ClusterConnectionMode;
import com.mongodb.connection.ClusterDescription;
import com.mongodb.connection.ServerDescription;
import com.mongodb.event.ClusterDescriptionChangedEvent;
import com.mongodb.event.ClusterListener;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import java.net.InetSocketAddress;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Follows a replica set's members and elections with MongoDB's driver, which is used for nothing else. */
final class Discovery implements AutoCloseable {
    /** The driver hears of an election at once; this is how often it tries a member that is down. */
    private static final int HEARTBEAT_MILLIS = 500;

    private final MongoClient client;

    /** Told of every change, on a thread of the driver's. */
    interface Listener {
        /** {@code problem} says why there is no primary, if there is none. */
        void changed(@Nullable Primary primary, String problem);
    }

    Discovery(String uri, Listener listener, Consumer<ClusterDescription> members) {
        ConnectionString parsed = parse(uri);
        ClusterListener events = new ClusterListener() {
            @Override
            public void clusterDescriptionChanged(ClusterDescriptionChangedEvent event) {
                members.accept(event.getNewDescription());
                listener.changed(primaryOf(event.getNewDescription()), problemOf(event.getNewDescription()));
            }
        };
        client = MongoClients.create(MongoClientSettings.builder()
                .applyToClusterSettings(cluster -> cluster.applyConnectionString(parsed)
                        .mode(ClusterConnectionMode.MULTIPLE)
                        .addClusterListener(events))
                .applyToServerSettings(server -> server.heartbeatFrequency(HEARTBEAT_MILLIS, TimeUnit.MILLISECONDS))
                .applyToSocketSettings(socket -> socket.connectTimeout(5, TimeUnit.SECONDS))
                .build());
    }

    /** Fresher than the last event, since the driver reports no change of lag or round-trip time. Never blocks. */
    ClusterDescription description() {
        return client.getClusterDescription();
    }

    private static ConnectionString parse(String uri) {
        ConnectionString parsed;
        try {
            parsed = new ConnectionString(uri);
        } catch (IllegalArgumentException | MongoException e) {
            // The driver's message may quote a password.
            throw ErrorCode.FAILED_TO_PARSE.error(
                    "a shard's address must look like mongodb://HOST:PORT/?replicaSet=NAME");
        }
        if (parsed.getCredential() != null || Boolean.TRUE.equals(parsed.getSslEnabled())) {
            throw CommandException.unsupported(
                    "shards with authentication or TLS", "keep the shards on a private network without them");
        }
        return parsed;
    }

    /** A standalone or a router counts too, so that addShard can ask it what it is and refuse it by name. */
    private static @Nullable Primary primaryOf(ClusterDescription cluster) {
        return cluster.getServerDescriptions().stream()
                .filter(ServerDescription::isPrimary)
                .findFirst()
                .map(server -> new Primary(
                        new InetSocketAddress(
                                server.getAddress().getHost(),
                                server.getAddress().getPort()),
                        server.getElectionId()))
                .orElse(null);
    }

    private static String problemOf(ClusterDescription cluster) {
        if (cluster.getServerDescriptions().isEmpty()) {
            return "no server at its address is a member of that replica set";
        }
        return cluster.getServerDescriptions().stream()
                .map(server -> server.getAddress() + (server.isOk() ? " is not primary" : " does not answer"))
                .collect(Collectors.joining(", "));
    }

    @Override
    public void close() {
        client.close();
    }
}
