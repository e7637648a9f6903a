package io.shardgate.proxy;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.security.SecuritySettings;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.bson.BsonArray;

/**
 * Users for replica sets with authentication, with the roles that the project ships. With {@code -Dshardgate.secure} the
 * shared cluster has them, and its clients work as {@link #APP}.
 */
public final class TestUsers {
    public static final boolean SHARED = Boolean.getBoolean("shardgate.secure");

    /** Reads and writes, and may not move a shard's clock. */
    public static final String APP = "app";

    public static final String OPERATOR = "operator";
    public static final String ROOT = "root";
    public static final String ACCOUNT = "shardgate";

    private static final Set<Integer> GUARDED_PORTS = ConcurrentHashMap.newKeySet();

    private static final Map<String, SecuritySettings> BY_MAP = new ConcurrentHashMap<>();

    private final Path directory;

    public TestUsers(Path directory) {
        this.directory = directory;
    }

    /** With characters that SASLprep changes and a connection string must escape. */
    public static String password(String user) {
        return "s3cret Ⅸ,=" + user;
    }

    public static String uri(String uri, String user) {
        String encoded = URLEncoder.encode(password(user), UTF_8).replace("+", "%20");
        return uri.replace("mongodb://", "mongodb://" + user + ":" + encoded + "@");
    }

    /** The settings for a router over that map. */
    static Supplier<SecuritySettings> of(String map) {
        SecuritySettings settings = BY_MAP.getOrDefault(map, SecuritySettings.NONE);
        return () -> settings;
    }

    void useFor(String map) {
        BY_MAP.put(map, settings(APP, OPERATOR));
    }

    /** Makes every {@link WireClient} of that server log in as {@link #APP}, or stop doing so. */
    static void guard(InetSocketAddress server, boolean guarded) {
        if (guarded) {
            GUARDED_PORTS.add(server.getPort());
        } else {
            GUARDED_PORTS.remove(server.getPort());
        }
    }

    static boolean isGuarded(InetSocketAddress server) {
        return GUARDED_PORTS.contains(server.getPort());
    }

    public List<String> mongodArguments() {
        return List.of("--keyFile", write("keyfile", "onlyForTests").toString());
    }

    /** Creates the roles and the standard users on a new replica set. */
    public static void provision(String uri) {
        try (MongoClient first = MongoClients.create(uri);
                MongoClient root = MongoClients.create(uri(uri, ROOT))) {
            create(first, ROOT, "['root']");
            BsonArray.parse(Files.readString(Path.of("../deploy/roles.json")))
                    .forEach(role -> root.getDatabase("admin").runCommand(role.asDocument()));
            create(root, ACCOUNT, "['shardgateRouter']");
            // Some of the write rules skip a validator, which takes a right of its own on any server.
            root.getDatabase("admin")
                    .runCommand(
                            Json.doc(
                                    "{createRole: 'bypass', roles: [], privileges: [{resource: {db: 'twins', collection: ''}, actions: ['bypassDocumentValidation']}]}"));
            create(root, APP, "['readWriteAnyDatabase', 'shardgateClient', 'bypass']");
            create(
                    root,
                    OPERATOR,
                    "['clusterManager', 'clusterMonitor', 'readWriteAnyDatabase', 'dbAdminAnyDatabase']");
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    public static void create(MongoClient root, String user, String roles) {
        root.getDatabase("admin")
                .runCommand(Json.doc("{createUser: '%s', pwd: '%s', roles: %s}", user, password(user), roles));
    }

    public SecuritySettings.Account account(String user) {
        return new SecuritySettings.Account(user, "admin", null, write(user + ".password", password(user) + "\n"));
    }

    public SecuritySettings settings(String... users) {
        return new SecuritySettings(
                account(ACCOUNT), Stream.of(users).map(this::account).toList(), null, null);
    }

    /** Replaces the file in one step, as a router may be reading it. */
    public Path write(String name, String text) {
        try {
            Path draft = Files.writeString(Files.createTempFile(directory, "draft", ""), text);
            Files.setPosixFilePermissions(draft, PosixFilePermissions.fromString("rw-------"));
            return Files.move(draft, directory.resolve(name), StandardCopyOption.ATOMIC_MOVE);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
