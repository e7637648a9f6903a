package io.shardgate.routing.fence;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Scope;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** A shard's fence record, and the commands that change it. */
public record FenceRecord(Doc stored) {
    public static final String COLLECTION = "fence";
    private static final Doc ID = Doc.of("_id", "fence");

    /** Every write has this filter, so that a newer router's record is left alone. */
    private static final Doc KNOWN = ID.with("format", Records.FORMAT);

    /** What a router's lease says of it. Older routers state no address. */
    public record Holder(String router, @Nullable String address, long mapVersion) {}

    public FenceRecord {
        Records.readable(stored);
    }

    public String mapId() {
        return stored.string("map");
    }

    /** The name that the map knows this replica set by. */
    public String shard() {
        return stored.string("shard");
    }

    public long minVersion() {
        return stored.require("minVersion").asLong();
    }

    /** By router id. */
    Doc leases() {
        return stored.doc("leases");
    }

    /** The ids of the routers that hold a lease. */
    public Set<String> routers() {
        return Set.copyOf(leases().map(Element::name));
    }

    public List<Holder> holders() {
        return leases().map(lease -> new Holder(
                lease.name(),
                lease.asDoc().has("address") ? lease.asDoc().string("address") : null,
                lease.asDoc().number("version", 0)));
    }

    /** By router id, the last lease of each router that lost it and may still have work on its way here. */
    Doc lapsed() {
        return stored.doc("lapsed");
    }

    /** Whether a router's late writes may still arrive. */
    public boolean hasLapses() {
        return !lapsed().isEmpty();
    }

    /** The lapsed routers that were about to do something in the scope which no guard can stop. */
    List<String> exposing(Scope scope, boolean documentsArrive) {
        return lapsed().elements().stream()
                .filter(lease -> lease.asDoc().docs("exposed").stream()
                        .map(Exposure::read)
                        .anyMatch(each -> scope.overlaps(each.scope()) && (documentsArrive || !each.arrivalsOnly())))
                .map(Element::name)
                .toList();
    }

    /** Whether every router knows of the version and has ended the work that the change waits for. */
    boolean confirms(long version, String changeId) {
        return minVersion() >= version
                && leases().elements().stream()
                        .map(Element::asDoc)
                        .allMatch(lease -> lease.number("version", 0) >= version
                                && !lease.strings("draining").contains(changeId));
    }

    public static CompletableFuture<Optional<FenceRecord>> read(Sender sender, String shard) {
        return sender.first(shard, Records.find(COLLECTION, ID).with("readConcern", Records.COMMITTED))
                .thenApply(found -> found.map(FenceRecord::new));
    }

    /** Marks a replica set as this map's, unless it is marked already, and gives the record that stands. */
    public static CompletableFuture<FenceRecord> claim(
            Sender sender, String shard, String mapId, String name, long minVersion) {
        Doc record = KNOWN.plus(Doc.of("map", mapId, "shard", name, "minVersion", minVersion, "leases", Doc.EMPTY));
        return Records.putIfAbsent(sender, shard, COLLECTION, record).thenApply(FenceRecord::new);
    }

    /** Drops a claim under which no router has ever worked. */
    public static Command unclaim(String mapId, String name) {
        return Records.durable(
                Records.delete(COLLECTION, KNOWN.plus(Doc.of("map", mapId, "shard", name, "leases", Doc.EMPTY))));
    }

    static Command raise(long version) {
        return Records.durable(Records.update(COLLECTION, KNOWN, Doc.of("$max", Doc.of("minVersion", version))));
    }

    /** Writes a lease if the record is this shard's and, given a term, if that term's lease still stands. */
    static Command putLease(String mapId, String shard, String router, @Nullable Long term, Doc lease) {
        Doc query = KNOWN.plus(Doc.of("map", mapId, "shard", shard, "leases." + router + ".term", term));
        return Records.durable(Records.command(Doc.of(
                "findAndModify",
                COLLECTION,
                "query",
                query,
                "update",
                Doc.of("$set", Doc.of("leases." + router, lease)),
                "new",
                true)));
    }

    /** For a router whose work has all ended. */
    static Command giveUp(String router) {
        return Records.durable(Records.update(
                COLLECTION, KNOWN, Doc.of("$unset", Doc.of("leases." + router, 1, "lapsed." + router, 1))));
    }

    /** Turns a lease into a lapse, unless it has been renewed since that beat. */
    static Command lapse(String router, long beat) {
        String path = "leases." + router;
        return Records.durable(Records.update(
                COLLECTION, KNOWN.with(path + ".beat", beat), Doc.of("$rename", Doc.of(path, "lapsed." + router))));
    }

    /** Removes a lapse, unless a later one has taken its place. */
    static Command forget(Element lapse) {
        String path = "lapsed." + lapse.name();
        return Records.durable(Records.update(
                COLLECTION,
                KNOWN.with(path + ".beat", lapse.asDoc().require("beat")),
                Doc.of("$unset", Doc.of(path, 1))));
    }
}
