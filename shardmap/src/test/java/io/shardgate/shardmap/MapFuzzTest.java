package io.shardgate.shardmap;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.code_intelligence.jazzer.junit.FuzzTest;

class MapFuzzTest {
    /** Any text is refused in one line, or is a map that can be used and stored again. */
    @FuzzTest(maxDuration = "30s")
    void decode(byte[] bytes) {
        ShardMap map;
        try {
            map = MapFormat.decode(new String(bytes, UTF_8));
        } catch (MapStoreException refused) {
            assertThat(refused.getMessage()).doesNotContain("\n");
            return;
        }
        assertThat(MapFormat.decode(MapFormat.encode(map))).isEqualTo(map);
        assertThat(map.shardNames()).containsAll(map.homes().values());
        for (ShardedCollection collection : map.collectionsIn(Scope.CLUSTER)) {
            for (Range range : collection.ranges().all()) {
                assertThat(collection.ranges().ownerOf(range.min()))
                        .isEqualTo(range.shard())
                        .isIn(map.shardNames());
            }
        }
    }
}
