package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.shard.ClusterClock;
import java.util.ArrayDeque;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The order of a change stream, with no I/O: takes in the shards' batches and says which event may go out next. */
public final class StreamMerge {
    /**
     * An event and its place.
     *
     * @param document null for the end of the stream, after an invalidate that the client's stages may have hidden
     * @param frees the bytes of its batch if it is the last of that, since the events of a batch share their memory
     */
    public record Event(Position position, @Nullable Doc document, int frees) {}

    private static final class Input {
        final Deque<Event> buffer = new ArrayDeque<>();

        /** Nothing that the shard has yet to send comes before this. */
        Position promise;

        Input(Position start) {
            this.promise = start;
        }

        Position front() {
            return buffer.isEmpty() ? promise : buffer.getFirst().position();
        }
    }

    /** The promise of a shard that has been removed. */
    private static final Position NEVER = Position.at(-1L);

    private final Map<String, Input> inputs = new TreeMap<>();
    private Position last;
    private long bytes;

    public StreamMerge(Position start) {
        this.last = start;
    }

    /** Adds a shard whose events all come at or after its start. */
    public void add(Position start) {
        // Events of a removed shard of that name may still be waiting.
        inputs.computeIfAbsent(start.shard(), shard -> new Input(start)).promise = start;
    }

    /** Notes that a shard has sent all that it ever will. Its events still go out in their turn. */
    void retire(String shard) {
        input(shard).promise = NEVER;
        dropIfSpent(shard);
    }

    private void dropIfSpent(String shard) {
        if (input(shard).front().time() == NEVER.time()) {
            inputs.remove(shard);
        }
    }

    public void accept(String shard, List<Doc> events, ShardToken promise, boolean endsStream) {
        Input input = input(shard);
        int size = events.stream().mapToInt(Doc::size).sum();
        bytes += size;
        for (int i = 0; i < events.size(); i++) {
            Doc event = events.get(i);
            input.buffer.add(new Event(
                    Position.of(shard, ShardToken.of(event.doc("_id"))), event, i == events.size() - 1 ? size : 0));
        }
        Position promised = Position.of(shard, promise);
        if (endsStream) {
            input.buffer.add(new Event(promised, null, 0));
        }
        promise(promised);
    }

    /** Notes that a shard has nothing more before that place. */
    void promise(Position promised) {
        Input input = input(promised.shard());
        if (promised.compareTo(input.promise) > 0) {
            input.promise = promised;
        }
    }

    /** The next event, if every other shard is known to be past it. */
    public @Nullable Event peek() {
        Input first = null;
        for (Input input : inputs.values()) {
            if (first == null || input.front().compareTo(first.front()) < 0) {
                first = input;
            }
        }
        return first == null ? null : first.buffer.peekFirst();
    }

    /** Hands out the event that {@link #peek} gave. */
    public void remove(Event event) {
        last = input(event.position().shard()).buffer.removeFirst().position();
        bytes -= event.frees();
        dropIfSpent(last.shard());
    }

    /**
     * Forgets its events, and gives the places from which their shards must be read again. All progress before those
     * events is kept, or a shard that takes long to scan would start over for ever.
     */
    List<Position> dropEvents() {
        List<Position> starts = earliestOfEach()
                .map(first -> first.time() == last.time() && first.shard().equals(last.shard())
                        ? last
                        : new Position(first.time(), first.shard(), null))
                .toList();
        starts.forEach(start -> inputs.put(start.shard(), new Input(start)));
        bytes = 0;
        return starts;
    }

    /** Forgets every shard and event, for a stream that has ended. */
    void clear() {
        inputs.clear();
        bytes = 0;
    }

    /** The earliest event that has arrived, whether or not it may go out. */
    Optional<Position> earliestEvent() {
        return earliestOfEach().min(Comparator.naturalOrder());
    }

    private Stream<Position> earliestOfEach() {
        return inputs.values().stream().filter(input -> !input.buffer.isEmpty()).map(Input::front);
    }

    /** The memory that its events take. */
    long bytes() {
        return bytes;
    }

    /** How many of the shard's events it holds. */
    int count(String shard) {
        return input(shard).buffer.size();
    }

    /** Whether the shard could still produce an event before this place. */
    boolean holdsUp(String shard, Position position) {
        return input(shard).front().compareTo(position) < 0;
    }

    /** The shards that the earliest event waits for. It is asked at every step, and mostly there are none. */
    List<String> holdingUp() {
        if (!hasEvents() || peek() != null) {
            return List.of();
        }
        return earliestEvent()
                .map(event -> inputs.keySet().stream()
                        .filter(shard -> holdsUp(shard, event))
                        .toList())
                .orElse(List.of());
    }

    private boolean hasEvents() {
        for (Input input : inputs.values()) {
            if (!input.buffer.isEmpty()) {
                return true;
            }
        }
        return false;
    }

    /** The last event handed out, until every shard has promised a later time; then that time. */
    Position resumePoint() {
        long promised = inputs.values().stream()
                .map(input -> input.front().time())
                .reduce(ClusterClock::earlier)
                .orElse(last.time());
        return ClusterClock.isBefore(last.time(), promised) ? Position.at(promised) : last;
    }

    private Input input(String shard) {
        return requireNonNull(inputs.get(shard));
    }
}
