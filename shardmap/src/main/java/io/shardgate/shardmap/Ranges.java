package io.shardgate.shardmap;

import io.shardgate.bson.Abbreviation;
import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.NavigableSet;
import java.util.Objects;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A collection's ranges. They are kept as lower bounds alone, so a gap or an overlap cannot be expressed. */
public final class Ranges {
    private final List<Doc> mins;
    private final List<String> owners;

    /** The owners again, as places in a short list, which takes less of the cache. */
    private final char[] ownerPlaces;

    private final String[] ownerNames;
    private final Doc max;

    /** Of each lower bound's first field. */
    private final LongIndex abbreviations;

    private final NavigableSet<String> shards;

    /** Throws IllegalArgumentException unless the bounds start at the lowest key and ascend. */
    public Ranges(KeyPattern key, List<Doc> mins, List<String> owners) {
        this(mins, owners, key.max());
        mins.forEach(key::checkBound);
        if (mins.isEmpty() || mins.size() != owners.size() || !mins.get(0).equals(key.min())) {
            throw new IllegalArgumentException("the first range must begin at MinKey");
        }
        for (int i = 0; i < mins.size(); i++) {
            if (BsonOrder.compareKeys(mins.get(i), maxOf(i)) >= 0) {
                throw new IllegalArgumentException("range " + i + " does not end above its start");
            }
        }
    }

    private Ranges(List<Doc> mins, List<String> owners, Doc max) {
        this.mins = List.copyOf(mins);
        TreeSet<String> names = new TreeSet<>(owners);
        this.owners = List.copyOf(owners);
        this.ownerNames = names.toArray(String[]::new);
        this.ownerPlaces = new char[owners.size()];
        for (int i = 0; i < ownerPlaces.length; i++) {
            ownerPlaces[i] = (char) Arrays.binarySearch(ownerNames, owners.get(i));
        }
        this.max = max;
        this.shards = Collections.unmodifiableNavigableSet(names);
        this.abbreviations =
                new LongIndex(mins.stream().mapToLong(Ranges::abbreviate).toArray());
    }

    /** One range that holds every key. */
    public static Ranges whole(KeyPattern key, String shard) {
        return new Ranges(key, List.of(key.min()), List.of(shard));
    }

    /** Equal ranges of a leading hashed field, dealt to the shards in adjacent runs. */
    public static Ranges spread(KeyPattern key, List<String> shards, int count) {
        long step = Long.MAX_VALUE / count * 2;
        List<Doc> mins = new ArrayList<>(List.of(key.min()));
        List<String> owners = new ArrayList<>(List.of(shards.get(0)));
        for (int i = 1; i < count; i++) {
            long point = (2L * i - count) * (step / 2);
            mins.add(key.min().with(key.fields().get(0).path(), point));
            owners.add(shards.get(i * shards.size() / count));
        }
        return new Ranges(key, mins, owners);
    }

    public int count() {
        return mins.size();
    }

    public Range get(int index) {
        return new Range(mins.get(index), maxOf(index), owners.get(index));
    }

    public List<Range> all() {
        return IntStream.range(0, count()).mapToObj(this::get).toList();
    }

    /** The shards that own at least one range. */
    public NavigableSet<String> shards() {
        return shards;
    }

    public String ownerOf(Doc key) {
        return ownerNames[ownerPlaces[indexOf(key)]];
    }

    /** The place of the range that holds the key. */
    public int indexOf(Doc key) {
        long sought = abbreviate(key);
        int last = abbreviations.lastUpTo(sought);
        if (abbreviations.get(last) != sought) {
            return last;
        }
        int first = abbreviations.lastUpTo(sought - 1);
        int found = Collections.binarySearch(mins.subList(first, last + 1), key, BsonOrder::compareKeys);
        return first + (found >= 0 ? found : -found - 2);
    }

    private static long abbreviate(Doc key) {
        Element first = key.first();
        return first == null ? Abbreviation.of(Element.MIN_KEY) : Abbreviation.of(first);
    }

    /** Adds the owners of the keys from {@code low} to {@code high}; {@code low} is included. */
    public void addOwners(Doc low, Doc high, boolean highIncluded, Set<String> result) {
        int first = indexOf(low);
        int last = indexOf(high);
        if (!highIncluded && last > first && BsonOrder.compareKeys(mins.get(last), high) == 0) {
            last--;
        }
        for (int i = first; i <= last && result.size() < shards.size(); i++) {
            result.add(owners.get(i));
        }
    }

    /** Whether a range begins or ends at the key. */
    public boolean isBoundary(Doc key) {
        return BsonOrder.compareKeys(key, max) == 0 || BsonOrder.compareKeys(key, mins.get(indexOf(key))) == 0;
    }

    /** These ranges with a boundary at the key; unchanged if there is one. */
    public Ranges splitAt(Doc key) {
        if (isBoundary(key)) {
            return this;
        }
        int index = indexOf(key);
        List<Doc> newMins = new ArrayList<>(mins);
        List<String> newOwners = new ArrayList<>(owners);
        newMins.add(index + 1, key.copy());
        newOwners.add(index + 1, owners.get(index));
        return new Ranges(newMins, newOwners, max);
    }

    /** These ranges with the given one in place of whatever covered its keys. */
    public Ranges assign(Range range) {
        if (BsonOrder.compareKeys(range.min(), range.max()) >= 0) {
            throw new IllegalArgumentException("a range must end above its start");
        }
        Ranges split = splitAt(range.min()).splitAt(range.max());
        int first = split.indexOf(range.min());
        int end = BsonOrder.compareKeys(range.max(), max) == 0 ? split.count() : split.indexOf(range.max());
        List<Doc> newMins = new ArrayList<>(split.mins);
        List<String> newOwners = new ArrayList<>(split.owners);
        newMins.subList(first + 1, end).clear();
        newOwners.subList(first + 1, end).clear();
        newOwners.set(first, range.shard());
        return new Ranges(newMins, newOwners, max);
    }

    private Doc maxOf(int index) {
        return index + 1 < mins.size() ? mins.get(index + 1) : max;
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Ranges that && mins.equals(that.mins) && owners.equals(that.owners);
    }

    @Override
    public int hashCode() {
        return Objects.hash(mins, owners);
    }

    @Override
    public String toString() {
        return all().toString();
    }
}
