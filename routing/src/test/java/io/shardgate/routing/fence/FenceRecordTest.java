package io.shardgate.routing.fence;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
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

    @Test
    void refusesANewerFormat() {
        assertThatThrownBy(() -> new FenceRecord(FORMAT_1.with("format", 2)))
                .isInstanceOf(CommandException.class)
                .hasMessageContaining("format 2");
    }
}
