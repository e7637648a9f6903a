package io.shardgate.routing.command;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/** A user as mongod's sessions name it: the SHA-256 of {@code name@database}. It is text, so that it can be a key. */
public record UserId(String hex) {
    private static final UserId NOBODY = digest("");

    public static UserId of(String name, String database) {
        return digest(name + "@" + database);
    }

    /** The user in a session's id; null if it has none, or is from a server without authentication. */
    public static @Nullable UserId in(Doc session) {
        Element uid = session.get("uid");
        UserId user = uid == null ? NOBODY : new UserId(HexFormat.of().formatHex(uid.asBinary()));
        return user.equals(NOBODY) ? null : user;
    }

    /** The session as the router tells it from others: two users may choose the same id. */
    public static Doc session(Doc given, @Nullable UserId user) {
        return user == null || given.isEmpty()
                ? given.only("id")
                : given.only("id").with("uid", HexFormat.of().parseHex(user.hex));
    }

    private static UserId digest(String text) {
        try {
            return new UserId(HexFormat.of()
                    .formatHex(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8))));
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }
}
