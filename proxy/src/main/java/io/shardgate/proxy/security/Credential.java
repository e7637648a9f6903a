package io.shardgate.proxy.security;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.shardgate.routing.command.UserId;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** A user with its password. Deriving keys is slow by design, so each is derived once. */
public final class Credential {
    private final String name;
    private final String database;
    private final String password;
    private final UserId id;
    private final Map<Mechanism, Mechanism.Keys> own = new ConcurrentHashMap<>();
    private final Cache<String, Mechanism.Keys> ofShards =
            Caffeine.newBuilder().maximumSize(1000).build();

    public Credential(String name, String database, String password) {
        this.name = name;
        this.database = database;
        this.password = password;
        this.id = UserId.of(name, database);
    }

    public UserId id() {
        return id;
    }

    String name() {
        return name;
    }

    String database() {
        return database;
    }

    boolean hasPassword(String other) {
        return password.equals(other);
    }

    /** For checking a client. */
    Mechanism.Keys keys(Mechanism mechanism) {
        return own.computeIfAbsent(mechanism, key -> key.freshKeys(name, password));
    }

    /** For logging in to a shard, which chooses the salt. */
    Mechanism.Keys keys(Mechanism mechanism, byte[] salt, int iterations) {
        return ofShards.get(
                mechanism + " " + iterations + " " + Mechanism.encode(salt),
                key -> mechanism.keys(name, password, salt, iterations));
    }

    @Override
    public String toString() {
        return name + "@" + database;
    }
}
