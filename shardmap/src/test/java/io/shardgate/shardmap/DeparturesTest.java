package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import org.junit.jupiter.api.Test;

class DeparturesTest {
    private static final long TIME = (1_800_000_000L << 32) + 7;

    /** Maps in this form are on users' disks, so it must never be edited to make the test pass. */
    private static final String PINNED = """
            {"draining": [{"shard": "east", "emptiedAt": {"$timestamp": {"t": 0, "i": 0}}},
                          {"shard": "west", "emptiedAt": {"$timestamp": {"t": 1800000000, "i": 8}}}],
             "lost": [{"shard": "north", "before": {"$timestamp": {"t": 1800000000, "i": 7}}}]}""";

    private final Departures sample = Departures.NONE
            .withDrain("north", TIME)
            .withoutHistory("north")
            .withoutDrain("north")
            .withDrain("west", TIME + 1)
            .withDrain("east", 0);

    @Test
    void readsAndWritesItsStoredForm() {
        assertThat(Departures.decode(Doc.parse(PINNED))).isEqualTo(sample);
        assertThat(sample.encode()).isEqualTo(Doc.parse(PINNED));
        assertThat(Departures.decode(Departures.NONE.encode())).isEqualTo(Departures.NONE);
        ShardMap map = ShardMap.empty("m").withDepartures(sample);
        assertThat(MapFormat.decode(MapFormat.encode(map))).isEqualTo(map);
    }

    @Test
    void historyIsLostOnlyBeforeTheShardWasEmptiedAndStaysLost() {
        assertThat(sample.hasLost("north", TIME - 1)).isTrue();
        assertThat(sample.hasLost("north", TIME)).isFalse();
        assertThat(sample.hasLost("west", TIME - 1)).isFalse();
        assertThat(sample.withDrain("north", 0).withoutHistory("north").hasLost("north", TIME - 1))
                .isTrue();
    }

    @Test
    void aRemovedShardTakesItsGuardsAlongAndIsToldFromALaterOneOfItsName() {
        Shard north = new Shard("north", "mongodb://a:1/?replicaSet=north", 1);
        ShardMap removed = ShardMap.empty("m")
                .withShard(north)
                .withGuard(new ShardMap.Guard(new Namespace("shop", "orders"), "north"), true)
                .withoutShard("north")
                .withDepartures(sample);
        assertThat(removed.guards()).isEmpty();
        assertThat(removed.hasRemoved("north")).isTrue();
        ShardMap again = removed.withShard(new Shard("north", north.uri(), TIME + 9));
        assertThat(again.hasRemoved("north")).isFalse();
        assertThat(again.stillHas(north)).isFalse();
    }
}
