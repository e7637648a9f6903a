package io.shardgate.shardmap;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The moves that are under way, and those that retries, snapshots or streams may still need to know of, oldest first. */
public final class Moves {
    public static final Moves NONE = new Moves(List.of());

    /**
     * One collection's moves.
     *
     * @param switchedAt when a range last changed its owner; 0 for never
     * @param settledAt when the map last began to count on a shard's having or lacking documents
     */
    public record History(List<Move> all, List<Move> unfinished, long switchedAt, long settledAt) {
        static final History EMPTY = of(List.of());

        static History of(List<Move> moves) {
            return new History(
                    moves,
                    moves.stream().filter(move -> !move.isDone()).toList(),
                    latest(moves.stream().mapToLong(Move::switchedAt)),
                    latest(moves.stream().flatMapToLong(move -> LongStream.of(move.switchedAt(), move.endedAt()))));
        }

        /** The moves whose documents the shard may hold without owning them. */
        public List<Move> straysOn(String shard) {
            return unfinished.isEmpty()
                    ? unfinished
                    : unfinished.stream()
                            .filter(move -> shard.equals(move.holder()))
                            .toList();
        }
    }

    private final List<Move> all;
    private final List<Move> unfinished;
    private final Map<Namespace, History> byCollection = new HashMap<>();

    public Moves(List<Move> all) {
        this.all = List.copyOf(all);
        this.unfinished = all.stream().filter(move -> !move.isDone()).toList();
        all.stream()
                .collect(Collectors.groupingBy(Move::namespace))
                .forEach((name, moves) -> byCollection.put(name, History.of(List.copyOf(moves))));
    }

    public List<Move> all() {
        return all;
    }

    public List<Move> unfinished() {
        return unfinished;
    }

    public History of(Namespace namespace) {
        return byCollection.getOrDefault(namespace, History.EMPTY);
    }

    public List<Move> in(Scope scope) {
        return histories(scope).flatMap(history -> history.all().stream()).toList();
    }

    /** Reads of the scope are right only from this cluster time on; 0 if from any. */
    public long settledAt(Scope scope) {
        return all.isEmpty() ? 0 : latest(histories(scope).mapToLong(History::settledAt));
    }

    private Stream<History> histories(Scope scope) {
        return scope.database() != null && scope.collection() != null
                ? Stream.of(of(new Namespace(scope.database(), scope.collection())))
                : byCollection.entrySet().stream()
                        .filter(entry -> scope.overlaps(Scope.of(entry.getKey())))
                        .map(Map.Entry::getValue);
    }

    public @Nullable Move find(String id) {
        return all.stream().filter(move -> move.id().equals(id)).findFirst().orElse(null);
    }

    /** Adds the move, in place of any with its id. */
    public Moves with(Move move) {
        return find(move.id()) == null
                ? new Moves(Stream.concat(all.stream(), Stream.of(move)).toList())
                : new Moves(all.stream()
                        .map(each -> each.id().equals(move.id()) ? move : each)
                        .toList());
    }

    public Moves without(Predicate<Move> forgotten) {
        return new Moves(all.stream().filter(forgotten.negate()).toList());
    }

    /** After a drop, which has left no strays. */
    Moves endedIn(Scope scope, long time) {
        return new Moves(all.stream()
                .map(move -> !move.isDone() && scope.overlaps(Scope.of(move.namespace())) ? move.ended(time) : move)
                .toList());
    }

    private static long latest(LongStream times) {
        return times.reduce(0, (a, b) -> Long.compareUnsigned(a, b) < 0 ? b : a);
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Moves that && all.equals(that.all);
    }

    @Override
    public int hashCode() {
        return all.hashCode();
    }

    @Override
    public String toString() {
        return all.toString();
    }
}
