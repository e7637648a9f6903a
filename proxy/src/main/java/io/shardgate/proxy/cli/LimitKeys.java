package io.shardgate.proxy.cli;

import io.shardgate.bson.BsonCheck;
import io.shardgate.routing.Limits;
import java.math.BigInteger;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.ObjLongConsumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The config's {@code limits}. */
final class LimitKeys {
    private record Key(String name, long least, long most, ObjLongConsumer<Limits.Builder> setter) {
        boolean isSize() {
            return name.endsWith("Bytes");
        }
    }

    /** Drivers hold replies, too, to the size that hello gives them. */
    private static final int LARGEST_REPLY = 17 << 20;

    private static final int SMALLEST = 1 << 20;
    private static final int MOST = 100_000_000;
    private static final long LARGEST = 1L << 40;

    private static final List<Key> KEYS = List.of(
            new Key("threads", 1, 1024, (to, n) -> to.threads((int) n)),
            // It is also the default of the next.
            new Key(
                    "messageBytes",
                    LARGEST_REPLY,
                    Limits.LARGEST_MESSAGE,
                    (to, n) -> to.messageBytes((int) n).inflatedBytes((int) n)),
            new Key("inflatedBytes", LARGEST_REPLY, Limits.LARGEST_MESSAGE, (to, n) -> to.inflatedBytes((int) n)),
            new Key("nesting", 10, BsonCheck.MAX_DEPTH, (to, n) -> to.nesting((int) n)),
            new Key("connections", 1, MOST, (to, n) -> to.connections((int) n)),
            new Key("cursors", 1, MOST, (to, n) -> to.cursors((int) n)),
            new Key("waitingRequests", 1, MOST, (to, n) -> to.waitingRequests((int) n)),
            new Key("bufferedBytes", SMALLEST, LARGEST, Limits.Builder::bufferedBytes),
            new Key("streamBytes", SMALLEST, LARGEST, Limits.Builder::streamBytes),
            new Key("stallSeconds", 1, 86_400, (to, n) -> to.stall(Duration.ofSeconds(n))),
            new Key("drainSeconds", 0, 3_600, (to, n) -> to.drain(Duration.ofSeconds(n))),
            new Key("slowMillis", 0, 86_400_000, (to, n) -> to.slow(Duration.ofMillis(n))));

    private static final Pattern NUMBER = Pattern.compile("([0-9][0-9_]{0,30})\\s*([a-z]*)");
    private static final Map<String, Long> UNITS = Map.of(
            "", 1L,
            "kb", 1_000L,
            "mb", 1_000_000L,
            "gb", 1_000_000_000L,
            "kib", 1L << 10,
            "mib", 1L << 20,
            "gib", 1L << 30);

    private LimitKeys() {}

    static Limits read(Setting section) {
        section.section(KEYS.stream().map(Key::name).toList());
        Limits.Builder builder = Limits.DEFAULT.toBuilder();
        for (Key key : KEYS) {
            section.get(key.name()).ifPresent(setting -> key.setter().accept(builder, number(key, setting)));
        }
        return builder.build();
    }

    private static long number(Key key, Setting setting) {
        String example = key.isSize() ? "32MiB" : "100";
        String text = setting.text(example);
        Matcher parts = NUMBER.matcher(text.toLowerCase(Locale.ROOT));
        Long unit = parts.matches() ? UNITS.get(parts.group(2)) : null;
        if (unit == null || (unit != 1 && !key.isSize())) {
            throw setting.problem(setting.name() + " is " + Text.quote(text) + "; use a whole number"
                    + (key.isSize() ? " of bytes, or of kB, MB, GB, KiB, MiB or GiB" : "") + ", such as " + example);
        }
        BigInteger value = new BigInteger(parts.group(1).replace("_", "")).multiply(BigInteger.valueOf(unit));
        if (value.compareTo(BigInteger.valueOf(key.least())) < 0
                || value.compareTo(BigInteger.valueOf(key.most())) > 0) {
            throw setting.problem(setting.name() + " is " + value + "; use " + key.least() + " to " + key.most());
        }
        return value.longValueExact();
    }
}
