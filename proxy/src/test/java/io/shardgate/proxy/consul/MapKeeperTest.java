package io.shardgate.proxy.consul;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.proxy.consul.TestConsul.Reply;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Map;
import java.util.Queue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A router's copy of the map, over a store that fails. */
class MapKeeperTest {
    private final Queue<Runnable> background = new ArrayDeque<>();
    private TestConsul consul;
    private MapStore store;
    private MapKeeper keeper;
    private ShardMap seen;

    @BeforeEach
    void start(@TempDir Path directory) throws IOException {
        consul = new TestConsul(directory);
        store = consul.store("kept");
        seen = Maps.seed(store);
        keeper = new MapKeeper(store, background::add, System::nanoTime);
    }

    @AfterEach
    void stop() {
        store.close();
        consul.close();
    }

    @Test
    void neitherTakesNorEditsAMapThatLostWhatItSaw() {
        Map.of(
                        ShardMap.empty(seen.id()),
                        "gone back to version 1 from 2",
                        seen.withHome("other", "b"),
                        "differs from the version 2",
                        Maps.small("other").next(),
                        "its id has changed")
                .forEach((wrong, reason) -> {
                    assertThat(store.replace(store.load(), wrong)).isTrue();
                    assertThatThrownBy(keeper::refresh).hasMessageContaining(reason);
                    assertThatThrownBy(() -> keeper.update(map -> seen.withHome("new", "a")))
                            .hasMessageContaining(reason);
                    assertThat(keeper.current()).isEqualTo(seen);
                    assertThat(store.load()).isEqualTo(wrong);
                });
    }

    @Test
    void listingsStopWaitingForAFailedStoreUntilItIsBack() {
        consul.interpose(request -> new Reply(500, "No cluster leader"));
        keeper.tryRefresh();
        consul.requests.clear();
        keeper.tryRefresh();
        assertThat(consul.requests).isEmpty();

        consul.heal();
        background.remove().run();
        assertThat(store.compareAndSet(seen.next())).isTrue();
        keeper.tryRefresh();
        assertThat(keeper.current()).isEqualTo(seen.next());
    }
}
