package io.shardgate.proxy.dev;

import com.mongodb.MongoException;
import com.mongodb.MongoInterruptedException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.StartupException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.bson.Document;

/** A replica set of local processes, each in {@code node0}, {@code node1} and so on under one directory. */
public final class ReplicaSet implements AutoCloseable {
    private static final int ALREADY_INITIALIZED = 23;
    private static final Duration LIMIT = Duration.ofMinutes(1);

    private final String name;
    private final List<Mongod> members;

    private ReplicaSet(String name, List<Mongod> members) {
        this.name = name;
        this.members = members;
    }

    /**
     * Starts a new set, or the one that the directory holds, and returns once it has a primary and the other members
     * are secondaries. A failure or an interrupt leaves no process.
     */
    public static ReplicaSet start(Path binary, String name, Path directory, int nodeCount, String... mongodArguments) {
        if (nodeCount < 1) {
            throw new IllegalArgumentException("a replica set needs a node");
        }
        List<String> arguments = new ArrayList<>(List.of("--replSet", name, "--oplogSize", "256"));
        arguments.addAll(List.of(mongodArguments));
        ReplicaSet set = new ReplicaSet(
                name,
                IntStream.range(0, nodeCount)
                        .mapToObj(node -> new Mongod(binary, directory.resolve("node" + node), arguments))
                        .toList());
        try {
            Parallel.start(set.members, Mongod::start);
            set.initiate();
            Waiting.until("the members of " + name + " to join; see the logs in " + directory, LIMIT, set::isFormed);
            return set;
        } catch (RuntimeException e) {
            set.close();
            throw e;
        }
    }

    private void initiate() {
        Document config = new Document("_id", name)
                .append(
                        "members",
                        IntStream.range(0, members.size())
                                .mapToObj(id -> new Document("_id", id)
                                        .append("host", members.get(id).address()))
                                .toList());
        if (members.size() > 1) {
            config.append(
                    "settings", new Document("electionTimeoutMillis", 1000).append("heartbeatIntervalMillis", 200));
        }
        try {
            run(members.get(0), new Document("replSetInitiate", config), LIMIT);
        } catch (MongoException e) {
            if (e.getCode() != ALREADY_INITIALIZED) {
                throw new StartupException("cannot initiate the replica set " + name + ": " + e.getMessage(), e);
            }
        }
    }

    private boolean isFormed() {
        int primaries = 0;
        for (Mongod member : members) {
            if (!member.isRunning()) {
                throw new StartupException("mongod on " + member.address() + " exited while " + name + " was forming");
            }
            Document hello = hello(member);
            if (hello.getBoolean("isWritablePrimary", false)) {
                primaries++;
            } else if (!hello.getBoolean("secondary", false)) {
                return false;
            }
        }
        return primaries == 1;
    }

    public String name() {
        return name;
    }

    public String uri() {
        return members.stream()
                .map(Mongod::address)
                .collect(Collectors.joining(",", "mongodb://", "/?replicaSet=" + name));
    }

    /** All members, running or not. */
    public List<Mongod> members() {
        return members;
    }

    /** The member that takes writes. Waits for an election if there is none. */
    public Mongod primary() {
        return Waiting.forValue(
                "a primary of " + name,
                LIMIT,
                () -> members.stream()
                        .filter(member -> member.isRunning() && hello(member).getBoolean("isWritablePrimary", false))
                        .findFirst());
    }

    /** Empty if the member does not answer. */
    private static Document hello(Mongod member) {
        try {
            return run(member, new Document("hello", 1), Duration.ofSeconds(2));
        } catch (MongoInterruptedException e) {
            throw e;
        } catch (MongoException e) {
            return new Document();
        }
    }

    private static Document run(Mongod member, Document command, Duration limit) {
        String timeouts = "&serverSelectionTimeoutMS=" + limit.toMillis() + "&socketTimeoutMS=" + limit.toMillis();
        try (MongoClient client = MongoClients.create(member.uri() + timeouts)) {
            return client.getDatabase("admin").runCommand(command);
        }
    }

    /** Stops every member and keeps the data. */
    @Override
    public void close() {
        Parallel.stop(members, Mongod::stop);
    }
}
