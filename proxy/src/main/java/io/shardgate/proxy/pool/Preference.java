package io.shardgate.proxy.pool;

import com.mongodb.MongoException;
import com.mongodb.ReadPreference;
import com.mongodb.Tag;
import com.mongodb.TagSet;
import com.mongodb.connection.ClusterDescription;
import com.mongodb.connection.ServerDescription;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import java.util.List;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** A read preference other than primary, and the members that it allows. */
record Preference(ReadPreference rule) {
    private static final Set<String> MODES =
            Set.of("primary", "primaryPreferred", "secondary", "secondaryPreferred", "nearest");
    private static final long LATENCY_WINDOW_NANOS = TimeUnit.MILLISECONDS.toNanos(15);
    private static final long MIN_STALENESS_SECONDS = 90;

    /** Over three weeks. Longer limits are cut to it, so that no sum of milliseconds overflows. */
    private static final long MAX_STALENESS_SECONDS = Integer.MAX_VALUE / 1000;

    /** Null if the command belongs on the primary. Throws if a read's preference is malformed. */
    static @Nullable Preference of(Command command) {
        Element given = switch (command.name()) {
            case "find", "count", "distinct", "aggregate", "listCollections", "listIndexes" ->
                command.body().get("$readPreference");
            default -> null;
        };
        return given == null || command.isInTransaction() || !command.onlyReads() ? null : parse(given.asDoc());
    }

    private static @Nullable Preference parse(Doc given) {
        if (!given.has("mode")) {
            throw refusal(4, "NoSuchKey", "$readPreference needs a mode");
        }
        String mode = given.string("mode");
        if (!MODES.contains(mode)) {
            throw ErrorCode.BAD_VALUE.error("'" + mode + "' is not a mode of $readPreference; use primary,"
                    + " primaryPreferred, secondary, secondaryPreferred or nearest");
        }
        List<TagSet> tags = given.docs("tags").stream()
                .map(set -> new TagSet(set.map(tag -> new Tag(tag.name(), tag.asString()))))
                .toList();
        long staleness = staleness(given.get("maxStalenessSeconds"));
        if (mode.equals("primary")) {
            if (staleness != 0 || tags.stream().anyMatch(set -> set.iterator().hasNext())) {
                throw ErrorCode.BAD_VALUE.error("the read preference primary takes no tags and no maxStalenessSeconds");
            }
            return null;
        }
        return new Preference(
                staleness == 0
                        ? ReadPreference.valueOf(mode, tags)
                        : ReadPreference.valueOf(mode, tags, staleness, TimeUnit.SECONDS));
    }

    /** Zero for no limit. */
    private static long staleness(@Nullable Element given) {
        if (given == null) {
            return 0;
        }
        long seconds = given.asLong();
        if (seconds < 0 || seconds == Long.MAX_VALUE || given.asDouble() != (double) seconds) {
            throw ErrorCode.BAD_VALUE.error("maxStalenessSeconds must be a whole number of seconds, and not negative");
        }
        if (seconds != 0 && seconds < MIN_STALENESS_SECONDS) {
            throw refusal(
                    160, "MaxStalenessOutOfRange", "maxStalenessSeconds must be at least " + MIN_STALENESS_SECONDS);
        }
        return Math.min(seconds, MAX_STALENESS_SECONDS);
    }

    private static CommandException refusal(int code, String codeName, String message) {
        return new CommandException(Doc.of("ok", 0.0, "errmsg", message, "code", code, "codeName", codeName));
    }

    /** The members that qualify and are about as near as the nearest of them. */
    List<ServerDescription> eligible(ClusterDescription cluster) {
        List<ServerDescription> allowed;
        try {
            allowed = rule.choose(cluster);
        } catch (MongoException e) {
            // Members that do not report their last write cannot be shown to be fresh enough.
            return List.of();
        }
        long nearest = allowed.stream()
                .mapToLong(ServerDescription::getRoundTripTimeNanos)
                .min()
                .orElse(0);
        return allowed.stream()
                .filter(server -> server.getRoundTripTimeNanos() - nearest <= LATENCY_WINDOW_NANOS)
                .toList();
    }

    @Override
    public String toString() {
        return rule.toDocument().toJson();
    }
}
