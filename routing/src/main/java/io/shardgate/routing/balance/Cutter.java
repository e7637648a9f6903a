package io.shardgate.routing.balance;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Optional;
import java.util.function.LongPredicate;

/** Cuts a range of about a given size out of what a shard owns. A cut can fall only between two different keys. */
record Cutter(ShardedCollection collection, Contents contents) {
    /** How many places are weighed before one that is too small will do. */
    private static final int PLACES = 16;

    /** How many keys in a row that cannot be bounds are passed over before the rest is taken as one. */
    private static final int UNFIT_KEYS = 100;

    private record Piece(Range range, long bytes) {}

    /** The start of what the shard owns, however large its first key is. */
    Range first(String shard, long wanted) {
        Range run = runsOf(shard).getFirst();
        long generous = wanted + wanted / 4;
        if (contents.weigh(run, generous).bytes() <= generous) {
            return run;
        }
        long place = Math.max(0, contents.weigh(run, wanted).documents() - 1);
        return upTo(
                run, contents.keyAt(run, place).map(key -> boundAfter(run, key)).orElse(run.max()));
    }

    /** The first range that has half of what is wanted, or else the largest seen; always within the two limits. */
    Optional<Range> best(String shard, long least, long wanted, long most) {
        Deque<Range> runs = runsOf(shard);
        Optional<Range> best = Optional.empty();
        long bytes = least - 1;
        for (int seen = 0; !runs.isEmpty() && (best.isEmpty() || (bytes < wanted / 2 && seen < PLACES)); seen++) {
            Piece piece = cut(runs, wanted, most);
            if (piece.bytes() > bytes && piece.bytes() <= most) {
                best = Optional.of(piece.range());
                bytes = piece.bytes();
            }
        }
        return best;
    }

    /** Takes a piece from the first run. If a large key is in the way, what lies beyond it is put back. */
    private Piece cut(Deque<Range> runs, long wanted, long most) {
        Range run = runs.removeFirst();
        Contents.Weight weight = contents.weigh(run, wanted);
        Optional<Doc> found = weight.bytes() <= wanted ? Optional.empty() : contents.keyAt(run, weight.documents() - 1);
        if (found.isEmpty()) {
            return new Piece(run, weight.bytes());
        }
        Doc key = found.get();
        Piece before = canCut(run, key) ? weigh(upTo(run, key), most) : new Piece(run, 0);
        if (before.bytes() > wanted / 2) {
            return before;
        }
        Doc next = boundAfter(run, key);
        if (BsonOrder.compareKeys(next, run.max()) < 0) {
            runs.addFirst(new Range(next, run.max(), run.shard()));
        }
        Piece including = weigh(upTo(run, next), most);
        return including.bytes() <= most ? including : before;
    }

    private Piece weigh(Range range, long limit) {
        return new Piece(range, contents.weigh(range, limit).bytes());
    }

    /** The first key above this one at which the run can be cut, or else its end. */
    private Doc boundAfter(Range run, Doc key) {
        Optional<Doc> next = Optional.of(key);
        for (int i = 0; i < UNFIT_KEYS && next.isPresent(); i++) {
            next = keyAfter(new Range(next.get(), run.max(), run.shard()));
            if (next.isPresent() && canCut(run, next.get())) {
                return next.get();
            }
        }
        return run.max();
    }

    /** A query cannot ask for the next key of any type, so its place is searched for. */
    private Optional<Doc> keyAfter(Range rest) {
        if (BsonOrder.compareKeys(rest.min(), rest.max()) >= 0) {
            return Optional.empty();
        }
        LongPredicate isSame = place -> contents.keyAt(rest, place)
                .filter(key -> BsonOrder.compareKeys(key, rest.min()) == 0)
                .isPresent();
        long low = 0;
        long high = 1;
        while (isSame.test(high)) {
            low = high;
            high *= 2;
        }
        while (high - low > 1) {
            long middle = low + (high - low) / 2;
            if (isSame.test(middle)) {
                low = middle;
            } else {
                high = middle;
            }
        }
        return contents.keyAt(rest, high);
    }

    private boolean canCut(Range run, Doc key) {
        try {
            collection.key().checkBound(key);
        } catch (IllegalArgumentException e) {
            return false;
        }
        return BsonOrder.compareKeys(run.min(), key) < 0
                && BsonOrder.compareKeys(key, run.max()) < 0
                && MapFormat.canStore(key);
    }

    private static Range upTo(Range run, Doc max) {
        return new Range(run.min(), max, run.shard());
    }

    /** The shard's ranges with neighbours joined, so that many small ones do not take many moves. */
    private Deque<Range> runsOf(String shard) {
        Deque<Range> runs = new ArrayDeque<>();
        for (Range range : collection.ranges().all()) {
            if (range.shard().equals(shard)) {
                boolean adjoins = !runs.isEmpty() && runs.getLast().max().equals(range.min());
                runs.addLast(adjoins ? upTo(runs.removeLast(), range.max()) : range);
            }
        }
        return runs;
    }
}
