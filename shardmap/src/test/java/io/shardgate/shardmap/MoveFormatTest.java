package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import org.junit.jupiter.api.Test;

class MoveFormatTest {
    /** Moves in this form are on users' disks, so it must never be edited to make this pass. */
    private static final Doc PINNED = Doc.parse("""
            {"id": "m1", "namespace": "shop.orders", "key": {"k": 1}, "min": {"k": 10}, "max": {"k": {"$maxKey": 1}},
             "donor": "east", "recipient": "west", "phase": "CLEANING", "router": "r1", "version": {"$numberLong": "7"},
             "startedAt": {"$timestamp": {"t": 1, "i": 2}}, "switchedAt": {"$timestamp": {"t": 3, "i": 4}},
             "endedAt": {"$timestamp": {"t": 0, "i": 0}}}""");

    @Test
    void readsAndWritesThePinnedMoveWithinAMap() {
        KeyPattern key = KeyPattern.parse(Doc.of("k", 1));
        Namespace orders = new Namespace("shop", "orders");
        Move move = new Move(
                "m1",
                orders,
                key,
                Doc.of("k", 10),
                key.max(),
                "east",
                "west",
                Move.Phase.CLEANING,
                "r1",
                7,
                (1L << 32) + 2,
                (3L << 32) + 4,
                0);
        ShardMap map = ShardMap.empty("id")
                .withShard(new Shard("east", "mongodb://a", 0))
                .withShard(new Shard("west", "mongodb://b", 0))
                .withHome("shop", "east")
                .withCollection(
                        new ShardedCollection(orders, key, false, Doc.EMPTY, true, 0, Ranges.whole(key, "west")))
                .withMoves(Moves.NONE.with(move));
        String stored = MapFormat.encode(map);

        assertThat(MoveFormat.decode(PINNED)).isEqualTo(move);
        assertThat(Doc.parse(stored).docs("moves")).containsExactly(PINNED);
        assertThat(Doc.parse(stored).number("format", 0)).isEqualTo(4);
        assertThat(MapFormat.decode(stored)).isEqualTo(map);
        assertThat(Move.Phase.values())
                .extracting(Move.Phase::name)
                .containsExactly("COPYING", "CLEANING", "UNDOING", "DONE");
    }
}
