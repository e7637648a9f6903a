package io.shardgate.routing.stream;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import org.junit.jupiter.api.Test;

class ShardFeedTest {
    @Test
    void anOutageEndsWhenTheLookoutMovesTheFeedOn() {
        // It reads nothing, so it needs no request, shards or budget.
        ShardFeed feed = new ShardFeed(new Position(5, "a", null), Dialect.MONGODB, null, null, null);
        feed.patience = new Deadline(null, 0);

        assertThat(feed.skipTo(5)).isFalse();
        assertThat(feed.patience).isNotNull();
        assertThat(feed.skipTo(6)).isTrue();
        assertThat(feed.patience).isNull();
    }
}
