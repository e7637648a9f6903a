package io.shardgate.routing.fence;

import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.shardmap.Scope;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The work under way on one shard that no guard could stop if it came late. The lease names its scopes before it is sent,
 * so that a change there does not pass this router by.
 */
final class Exposures {
    /** The exposures as of one revision. */
    record Statement(long revision, List<Exposure> open) {}

    private final Map<Long, Exposure> open = new HashMap<>();
    private long revision;
    private long stored;

    /** What the command exposes, or null if it is harmless or a guard would see it. */
    static @Nullable Scope of(Command command) {
        return switch (command.name()) {
            case "insert", "update", "findAndModify", "findandmodify" ->
                bypasses(command) ? Scope.of(command.namespace()) : null;
            case "aggregate" ->
                command.hasStage("$out") || (bypasses(command) && command.hasStage("$merge")) ? Scope.CLUSTER : null;
            case "drop", "collMod", "createIndexes", "dropIndexes", "deleteIndexes" -> Scope.of(command.namespace());
            case "dropDatabase", "convertToCapped", "cloneCollectionAsCapped", "mapReduce", "mapreduce" ->
                Scope.ofDatabase(command.database());
            case "renameCollection" -> Scope.CLUSTER;
            default -> null;
        };
    }

    /** A transaction needs no guard: its lease is confirmed between its writes and its commit. */
    private static boolean bypasses(Command command) {
        Element bypass = command.body().get("bypassDocumentValidation");
        return bypass != null && !bypass.isIdentical(Element.of(false)) && !command.isInTransaction();
    }

    /** Gives the revision that adds it, which also names it for {@link #close}. */
    synchronized long open(Exposure exposure) {
        open.put(++revision, exposure);
        return revision;
    }

    /** Gives the revision that removes it. */
    synchronized long close(long opened) {
        open.remove(opened);
        return ++revision;
    }

    synchronized Statement statement() {
        return new Statement(revision, open.values().stream().distinct().toList());
    }

    synchronized void stored(Statement statement) {
        stored = statement.revision();
    }

    synchronized boolean isStored(long wanted) {
        return stored >= wanted;
    }

    /** Tells when all that is open now has been closed. */
    synchronized BooleanSupplier whenEnded() {
        long last = revision;
        return () -> hasEnded(last);
    }

    private synchronized boolean hasEnded(long last) {
        return open.keySet().stream().allMatch(opened -> opened > last);
    }
}
