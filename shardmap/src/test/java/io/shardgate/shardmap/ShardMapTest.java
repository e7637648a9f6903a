package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import java.time.Duration;
import org.junit.jupiter.api.Test;

class ShardMapTest {
    private static final long DAY = Duration.ofDays(1).toSeconds();

    private final ShardMap map = SampleMap.build();
    private final ShardedCollection films = map.collection(SampleMap.FILMS);

    @Test
    void aDroppedCollectionKeepsItsHomeAndForAWhileItsKey() {
        Scope cinema = Scope.ofDatabase("cinema");
        ShardMap dropped = map.withoutCollections(cinema, SampleMap.time(DAY));
        assertThat(dropped.collection(SampleMap.FILMS)).isNull();
        assertThat(dropped.homeOf("cinema")).isEqualTo("east");
        assertThat(dropped.keyPeriods(cinema))
                .containsExactly(new KeyPeriod(SampleMap.FILMS, films.key(), films.shardedAt(), SampleMap.time(DAY)));
        assertThat(dropped.withoutCollections(Scope.CLUSTER, SampleMap.time(100 * DAY))
                        .keyPeriods(Scope.CLUSTER))
                .isEmpty();
    }

    @Test
    void aChangeReplacesTheOneWithItsId() {
        Change taken = new Change("c1", Change.Kind.ADD_SHARD, Scope.CLUSTER, "r9");
        assertThat(map.withChange(taken).changes()).hasSameSizeAs(map.changes()).contains(taken);
        assertThat(map.withoutChange("c1").changes())
                .extracting(Change::id)
                .doesNotContain("c1")
                .contains("c2");
    }

    @Test
    void aChangePausesOnlyWhatItTouches() {
        Change drop = new Change("c", Change.Kind.DROP_DATABASE, Scope.ofDatabase("cinema"), "r");
        Change add = new Change("c", Change.Kind.ADD_SHARD, Scope.CLUSTER, "r");
        assertThat(drop.pauses(Scope.of(SampleMap.FILMS), false)).isTrue();
        assertThat(drop.pauses(Scope.ofDatabase("shop"), true)).isFalse();
        assertThat(add.pauses(Scope.of(SampleMap.FILMS), false)).isFalse();
        assertThat(add.pauses(Scope.of(SampleMap.FILMS), true)).isTrue();
    }

    @Test
    void aCommandsCollationOverridesTheDefault() {
        assertThat(films.effectiveCollation(Doc.EMPTY)).isEqualTo(Doc.of("locale", "fr"));
        assertThat(films.effectiveCollation(Doc.of("locale", "simple"))).isEqualTo(Doc.EMPTY);
        assertThat(films.effectiveCollation(Doc.of("locale", 5))).isEqualTo(Doc.of("locale", 5));
    }
}
