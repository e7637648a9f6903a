package io.shardgate.proxy.cli;

import io.shardgate.shardmap.Shard;
import java.util.Optional;

/** Checks a shard's name and connection string. No message repeats the latter, which may hold a password. */
final class ShardEntries {
    private ShardEntries() {}

    /** What is wrong with them, if anything. */
    static Optional<String> problem(String name, String uri) {
        if (!Shard.isValidName(name)) {
            return Optional.of(Text.quote(name) + " is not a shard name; use up to 64 letters, digits, '_', '.' and"
                    + " '-', starting with a letter or digit");
        }
        if (!uri.startsWith("mongodb://") && !uri.startsWith("mongodb+srv://")) {
            return Optional.of(
                    "shard " + name + " needs a connection string, such as mongodb://HOST:PORT/?replicaSet=NAME");
        }
        return Optional.empty();
    }
}
