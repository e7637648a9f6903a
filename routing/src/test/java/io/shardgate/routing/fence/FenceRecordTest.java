package io.shardgate.routing.fence;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.shardmap.Scope;
import org.junit.jupiter.api.Test;

class FenceRecordTest {
    /** As shards hold it. Every later version must still read this. */
    private static final Doc FORMAT_1 = Doc.parse("""
            {"_id": "fence", "format": 1, "map": "m-1", "shard": "east", "minVersion": {"$numberLong": "7"},
             "leases": {
               "r-1": {"term": {"$numberLong": "1"}, "beat": {"$numberLong": "40"},
                       "version": {"$numberLong": "7"}, "draining": ["c-1"]},
               "r-2": {"term": {"$numberLong": "3"}, "beat": {"$numberLong": "9"},
                       "version": {"$numberLong": "8"}, "draining": []}}}""");

    @Test
    void readsFormat1() {
        FenceRecord record = new FenceRecord(FORMAT_1);
        assertThat(record.mapId()).isEqualTo("m-1");
        assertThat(record.shard()).isEqualTo("east");
        assertThat(record.minVersion()).isEqualTo(7);
        assertThat(record.routers()).containsExactlyInAnyOrder("r-1", "r-2");
    }

    @Test
    void confirmsAChangeOnlyWhenNoRouterCanMissIt() {
        assertThat(new FenceRecord(FORMAT_1).confirms(7, "c-2")).isTrue();
        assertThat(new FenceRecord(FORMAT_1).confirms(7, "c-1"))
                .as("older work goes on")
                .isFalse();
        assertThat(new FenceRecord(FORMAT_1.with("minVersion", 8L)).confirms(8, "c-2"))
                .as("a router is behind")
                .isFalse();
        assertThat(new FenceRecord(FORMAT_1.with("minVersion", 6L)).confirms(7, "c-2"))
                .as("a newcomer could be behind")
                .isFalse();
    }

    /** Routers that know nothing of lapses write only their own leases, and so leave these fields alone. */
    @Test
    void readsLapses() {
        FenceRecord record = new FenceRecord(FORMAT_1.plus(Doc.parse("""
                {"lapsed": {
                  "r-3": {"term": {"$numberLong": "1"}, "beat": {"$numberLong": "5"}, "version": {"$numberLong": "2"},
                          "draining": [], "exposed": [{"database": "shop", "collection": "orders"}, {"database": "old"},
                                       {"database": "shop", "collection": "items", "arrivalsOnly": true}]},
                  "r-4": {"term": {"$numberLong": "1"}, "beat": {"$numberLong": "6"}, "version": {"$numberLong": "2"},
                          "draining": []}}}""")));
        assertThat(new FenceRecord(FORMAT_1).hasLapses()).isFalse();
        assertThat(record.hasLapses()).isTrue();
        assertThat(record.confirms(7, "c-2")).isTrue();
        assertThat(record.exposing(Scope.ofDatabase("shop"), false)).containsExactly("r-3");
        assertThat(record.exposing(new Scope("old", "any"), false)).containsExactly("r-3");
        assertThat(record.exposing(new Scope("shop", "items"), false)).isEmpty();
        assertThat(record.exposing(new Scope("shop", "items"), true)).containsExactly("r-3");
    }

    @Test
    void readsLeasesWithAndWithoutAnAddress() {
        Doc newer = Doc.parse("""
                {"term": {"$numberLong": "1"}, "beat": {"$numberLong": "2"}, "version": {"$numberLong": "9"},
                 "draining": [], "address": "router3:27017"}""");
        FenceRecord record =
                new FenceRecord(FORMAT_1.with("leases", FORMAT_1.doc("leases").with("r-3", newer)));
        assertThat(record.holders())
                .containsExactlyInAnyOrder(
                        new FenceRecord.Holder("r-1", null, 7),
                        new FenceRecord.Holder("r-2", null, 8),
                        new FenceRecord.Holder("r-3", "router3:27017", 9));
    }

    @Test
    void refusesANewerFormat() {
        assertThatThrownBy(() -> new FenceRecord(FORMAT_1.with("format", 2)))
                .isInstanceOf(CommandException.class)
                .hasMessageContaining("format 2");
    }
}
