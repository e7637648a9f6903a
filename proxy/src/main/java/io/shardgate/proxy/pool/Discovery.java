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
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLException;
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

    Discovery(String uri, @Nullable SSLContext tls, Listener listener, Consumer<ClusterDescription> members) {
        ConnectionString parsed = parse(uri, tls != null);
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
                .applyToSslSettings(ssl -> ssl.enabled(tls != null).context(tls))
                .applyToSocketSettings(socket -> socket.connectTimeout(5, TimeUnit.SECONDS))
                .build());
    }

    /** Fresher than the last event, since the driver reports no change of lag or round-trip time. Never blocks. */
    ClusterDescription description() {
        return client.getClusterDescription();
    }

    private static ConnectionString parse(String uri, boolean hasTls) {
        ConnectionString parsed;
        try {
            parsed = new ConnectionString(uri);
        } catch (IllegalArgumentException | MongoException e) {
            // The driver's message may quote a password.
            throw ErrorCode.FAILED_TO_PARSE.error(
                    "a shard's address must look like mongodb://HOST:PORT/?replicaSet=NAME");
        }
        if (parsed.getCredential() != null || (Boolean.TRUE.equals(parsed.getSslEnabled()) && !hasTls)) {
            throw CommandException.unsupported(
                    "credentials or TLS in a shard's address", "set 'account' and 'shardTls' in the router's config");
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
                .map(server -> server.getAddress()
                        + (server.isOk() ? " is not primary" : " does not answer" + causeOf(server)))
                .collect(Collectors.joining(", "));
    }

    /** Only a failure of TLS is told, as the others say no more than that nothing answered. */
    private static String causeOf(ServerDescription server) {
        for (Throwable cause = server.getException(); cause != null; cause = cause.getCause()) {
            if (cause instanceof SSLException) {
                return " (TLS: " + cause.getMessage() + ")";
            }
        }
        return "";
    }

    @Override
    public void close() {
        client.close();
    }
}
