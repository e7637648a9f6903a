package io.shardgate.proxy.metrics;

import io.micrometer.core.instrument.MeterRegistry;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Function;

/** Counts errors by code, and tells the cluster's faults from those of a request. */
final class Errors {
    private static final int MOST_CODES = 64;

    /** Besides those that are worth a retry: a fault in the router, a late majority, and a want of room. */
    private static final Map<Long, String> CLUSTERS = Map.of(
            1L,
            "InternalError",
            6L,
            "HostUnreachable",
            46L,
            "LockBusy",
            64L,
            "WriteConcernFailed",
            96L,
            "OperationFailed",
            133L,
            "FailedToSatisfyReadPreference",
            146L,
            "ExceededMemoryLimit",
            262L,
            "ExceededTimeLimit");

    /** A write error has no name for its code. */
    private static final Map<Long, String> NAMES =
            new HashMap<>(Map.of(121L, "DocumentValidationFailure", 66L, "ImmutableField"));

    static {
        for (ErrorCode code : ErrorCode.values()) {
            NAMES.put((long) code.code(), code.reply("").string("codeName"));
        }
    }

    private final Bounded<String, LongAdder> clusters;
    private final Bounded<String, LongAdder> requests;

    Errors(MeterRegistry registry) {
        clusters = byCode(new Meters(registry, "cause", "cluster"), MOST_CODES / 4);
        requests = byCode(new Meters(registry, "cause", "request"), MOST_CODES - MOST_CODES / 4);
        // A series that is born at 1 shows no rate.
        CLUSTERS.values().forEach(clusters::get);
        clusters.get("MaxTimeMSExpired");
        List.of("DuplicateKey", "WriteConflict", "NoSuchTransaction", "MaxTimeMSExpired", "Unauthorized")
                .forEach(requests::get);
    }

    private static Bounded<String, LongAdder> byCode(Meters meters, int most) {
        Function<String, LongAdder> create = code -> meters.counter("errors", "Failed requests", "code", code);
        return new Bounded<>(most, create.apply(Bounded.OTHER), create);
    }

    /** Whether a reply or write error says that a shard or the router is at fault. */
    static boolean isClusters(Doc error) {
        return Replies.isRetriable(error)
                || Replies.isOutOfTime(error)
                || CLUSTERS.containsKey(
                        (Replies.isOk(error) ? error.doc("writeConcernError") : error).number("code", 0));
    }

    /** A request counts once, and a fault of the cluster's among its errors comes first. */
    void count(List<Doc> errors) {
        Doc error = errors.stream().filter(Errors::isClusters).findFirst().orElse(errors.get(0));
        long code = error.number("code", 0);
        String name = NAMES.getOrDefault(code, error.string("codeName", "Location" + code));
        (isClusters(error) ? clusters : requests).get(name).increment();
    }
}
