package io.shardgate.shardmap;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.bson.Numbers;
import java.math.RoundingMode;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import org.bson.BsonType;

/** The hash of MongoDB's hashed indexes, so that a range of hashes is a range of that index on a shard. */
public final class KeyHash {
    private static final ThreadLocal<MessageDigest> MD5 = ThreadLocal.withInitial(() -> {
        try {
            return MessageDigest.getInstance("MD5");
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    });

    private KeyHash() {}

    public static long of(Element value) {
        MessageDigest digest = MD5.get();
        digest.reset();
        integer(digest, 0, 4);
        element(digest, value, false);
        byte[] bytes = digest.digest();
        long hash = 0;
        for (int i = Long.BYTES - 1; i >= 0; i--) {
            hash = hash << 8 | (bytes[i] & 0xFF);
        }
        return hash;
    }

    private static void element(MessageDigest digest, Element element, boolean named) {
        integer(digest, BsonOrder.rank(element.type()), 4);
        if (named) {
            digest.update(element.nameBytes());
        }
        if (element.isNumber()) {
            integer(digest, squash(element), 8);
        } else if (element.isDoc() || element.isArray()) {
            children(digest, element.children());
        } else if (element.type() == BsonType.JAVASCRIPT_WITH_SCOPE) {
            ByteBuffer bytes = element.valueBytes().order(ByteOrder.LITTLE_ENDIAN);
            int codeLength = bytes.getInt(4);
            digest.update(bytes.slice(8, codeLength));
            children(digest, new Doc(bytes, 8 + codeLength));
        } else {
            digest.update(element.valueBytes());
        }
    }

    private static void children(MessageDigest digest, Doc children) {
        for (Element child : children) {
            element(digest, child, true);
        }
        integer(digest, 0, 4);
    }

    /** The int64 that stands for a number. Doubles truncate but decimals round, as in mongod. */
    private static long squash(Element number) {
        if (number.type() == BsonType.DECIMAL128) {
            return Numbers.toLong(number, RoundingMode.HALF_EVEN);
        }
        boolean wraps = number.type() == BsonType.DOUBLE && number.asDouble() == 0x1p63;
        return wraps ? Long.MIN_VALUE : number.asLong();
    }

    private static void integer(MessageDigest digest, long value, int bytes) {
        for (int i = 0; i < bytes; i++) {
            digest.update((byte) (value >> (8 * i)));
        }
    }
}
