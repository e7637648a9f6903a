package io.shardgate.shardmap.consul;

import static java.util.Objects.requireNonNullElse;

import com.ecwid.consul.v1.ConsistencyMode;
import com.ecwid.consul.v1.QueryParams;
import com.ecwid.consul.v1.kv.KeyValueClient;
import com.ecwid.consul.v1.kv.KeyValueConsulClient;
import com.ecwid.consul.v1.kv.model.GetBinaryValue;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The map as {@code PREFIX/map/head} and the pieces {@code PREFIX/map/pieces/WRITE/N}.
 *
 * <p>Every step of a write requires the head to be as the writer found it, and the last step replaces the head. That
 * dooms all other writes under way, so the same step may delete all other pieces. A reader takes the head and the
 * pieces in one request, which Consul answers from one state.
 */
public final class ConsulMapStore implements MapStore {
    private static final Logger LOG = LoggerFactory.getLogger(ConsulMapStore.class);

    /** Longer than the 7 s for which Consul holds a request during an election. */
    private static final Duration PATIENCE = Duration.ofSeconds(10);

    private static final QueryParams CONSISTENT = new QueryParams(ConsistencyMode.CONSISTENT);

    /** A transaction holds at most 64 operations in older versions. Later writes remove the rest. */
    private static final int DELETIONS = 32;

    private static final String WRITE = "write the map";

    /** The map with its head, and the head's ModifyIndex. */
    private record Stored(ShardMap map, Head head, long index) {}

    private record Decoded(Head head, ShardMap map) {}

    private final ConsulSettings settings;
    private final Connection consul;
    private final String root;
    private final String headKey;
    private final String piecesKey;
    private final List<Watch> watches = new CopyOnWriteArrayList<>();
    private final Object decoding = new Object();

    /** Spares fetching the pieces while the head stays the same. */
    private volatile @Nullable Decoded last;

    public ConsulMapStore(ConsulSettings settings) {
        this.settings = settings;
        this.consul = new Connection(settings, PATIENCE);
        this.root = settings.prefix() + "/map/";
        this.headKey = root + "head";
        this.piecesKey = root + "pieces/";
    }

    @Override
    public ShardMap loadOrCreate() {
        // The pieces are listed first: an empty map's one piece arrives together with its head.
        boolean remains = !writesWithPieces().isEmpty();
        ShardMap found = find();
        if (found != null) {
            return found;
        }
        if (remains) {
            throw new MapStoreException(settings + ": the map is damaged: it has pieces but no head;"
                    + " put a backup there with shardgate map import");
        }
        write(null, ShardMap.empty(UUID.randomUUID().toString()));
        return load();
    }

    @Override
    public ShardMap load() {
        return require().map();
    }

    @Override
    public @Nullable ShardMap find() {
        Stored stored = read();
        return stored == null ? null : stored.map();
    }

    @Override
    public boolean compareAndSet(ShardMap next) {
        Stored stored = require();
        return stored.map().id().equals(next.id())
                && stored.map().version() + 1 == next.version()
                && write(stored, next);
    }

    @Override
    public boolean replace(@Nullable ShardMap expected, ShardMap map) {
        Stored stored = read();
        return (stored == null ? expected == null : stored.map().equals(expected)) && write(stored, map);
    }

    private Stored require() {
        Stored stored = read();
        if (stored == null) {
            throw consul.failure("read the map", "it is missing");
        }
        return stored;
    }

    private @Nullable Stored read() {
        GetBinaryValue entry = headEntry();
        if (entry == null) {
            return null;
        }
        Stored known = known(entry);
        if (known != null) {
            return known;
        }
        // A large map takes much memory to decode, and those who wait here then find it known.
        synchronized (decoding) {
            known = known(entry);
            return known != null ? known : readWhole();
        }
    }

    private @Nullable Stored known(GetBinaryValue entry) {
        Decoded known = last;
        return known != null && known.head().equals(headOf(entry))
                ? new Stored(known.map(), known.head(), entry.getModifyIndex())
                : null;
    }

    private @Nullable Stored readWhole() {
        List<GetBinaryValue> all = get(
                kv -> requireNonNullElse(kv.getKVBinaryValues(root, CONSISTENT).getValue(), List.of()));
        Map<String, GetBinaryValue> entries =
                all.stream().collect(Collectors.toMap(GetBinaryValue::getKey, Function.identity()));
        GetBinaryValue entry = entries.get(headKey);
        if (entry == null) {
            return null;
        }
        Head head = headOf(entry);
        ShardMap map = naming(() -> head.join(number -> {
            GetBinaryValue piece = entries.get(piecesOf(head.write()) + number);
            return piece == null ? null : piece.getValue();
        }));
        last = new Decoded(head, map);
        return new Stored(map, head, entry.getModifyIndex());
    }

    private boolean write(@Nullable Stored base, ShardMap map) {
        List<byte[]> pieces = Head.cut(map);
        Head head = Head.after(base == null ? null : base.head(), map, pieces.size());
        String mine = piecesOf(head.write());
        long baseIndex = base == null ? 0 : base.index();
        int lastPiece = pieces.size() - 1;
        Transaction step = new Transaction().check(headKey, baseIndex);
        for (int i = 0; i < lastPiece; i++) {
            String key = mine + i;
            Transaction.Outcome outcome = consul.call(WRITE, step.set(key, pieces.get(i))::send);
            if (outcome.refusal() != null) {
                return settle(base, head, outcome.refusal(), false);
            }
            // Each step also requires the piece before, which a restored snapshot would lack.
            step = new Transaction()
                    .check(headKey, baseIndex)
                    .check(key, outcome.indexes().getOrDefault(key, -1L));
        }
        step.set(mine + lastPiece, pieces.get(lastPiece)).set(headKey, head.encode());
        for (String other : writesWithPieces().stream()
                .filter(other -> !other.equals(mine))
                .limit(DELETIONS)
                .toList()) {
            step.deleteTree(other);
        }
        boolean stored = commit(step, base, head);
        if (stored) {
            last = new Decoded(head, map);
        }
        return stored;
    }

    private boolean commit(Transaction commit, @Nullable Stored base, Head head) {
        String refusal;
        try {
            refusal = consul.call(WRITE, commit::send).refusal();
        } catch (MapStoreException unanswered) {
            LOG.debug("Sending a write again: {}", unanswered.getMessage());
            // The first may have been applied, or may yet be. Only one of the two can find the head unchanged.
            try {
                refusal = consul.call(WRITE, commit::send).refusal();
                return refusal == null || settle(base, head, refusal, true);
            } catch (MapStoreException e) {
                throw new MapStoreException(e.getMessage() + "; the change may have been stored or not", e);
            }
        }
        return refusal == null || settle(base, head, refusal, false);
    }

    /** After a refusal: true if the write is stored all the same, false if another came first. Else it throws. */
    private boolean settle(@Nullable Stored base, Head head, String refusal, boolean sentTwice) {
        GetBinaryValue entry = headEntry();
        if (entry == null || (base != null && entry.getModifyIndex() == base.index())) {
            throw consul.failure(WRITE, refusal);
        }
        List<String> writes = headOf(entry).writes();
        if (writes.contains(head.write())) {
            return true;
        }
        boolean reachesBack = writes.size() < Head.REMEMBERED_WRITES
                || (base != null && writes.contains(base.head().write()));
        if (sentTwice && !reachesBack) {
            throw consul.failure(WRITE, "its answer was lost, and too many writes have followed");
        }
        return false;
    }

    private @Nullable GetBinaryValue headEntry() {
        return get(kv -> kv.getKVBinaryValue(headKey, CONSISTENT)).getValue();
    }

    /** The prefix of each write that has pieces. */
    private List<String> writesWithPieces() {
        List<String> keys = get(
                kv -> requireNonNullElse(kv.getKVKeysOnly(piecesKey, CONSISTENT).getValue(), List.of()));
        return keys.stream()
                .map(key -> key.substring(piecesKey.length()))
                .filter(name -> name.matches("[\\w-]+/\\d+"))
                .map(name -> piecesOf(name.substring(0, name.indexOf('/'))))
                .distinct()
                .toList();
    }

    private String piecesOf(String write) {
        return piecesKey + write + "/";
    }

    private <T> T get(Function<KeyValueClient, T> request) {
        return consul.call("read the map", client -> request.apply(new KeyValueConsulClient(client)));
    }

    private Head headOf(GetBinaryValue entry) {
        return naming(() -> Head.decode(requireNonNullElse(entry.getValue(), new byte[0])));
    }

    private <T> T naming(Supplier<T> decoder) {
        try {
            return decoder.get();
        } catch (MapStoreException e) {
            throw new MapStoreException(settings + ": " + e.getMessage(), e);
        }
    }

    @Override
    public void watch(Runnable listener) {
        watches.add(Watch.start(settings, headKey, listener));
    }

    @Override
    public void close() {
        watches.forEach(Watch::close);
        consul.close();
    }
}
