package io.shardgate.proxy.admin;

import static io.shardgate.proxy.TestCluster.secondRouter;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Background;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class ViewListIT {
    private final Db db = Db.fresh();

    @Test
    void shardingListsEveryViewThatReadsTheCollection() {
        db.ok("{create: 'direct', viewOn: 'c'}");
        db.ok("{create: 'nested', viewOn: 'direct'}");
        db.ok("{create: 'joined', viewOn: 'plain', pipeline: [{$facet: {f: [{$unionWith: 'nested'}]}}]}");
        db.ok("{create: 'apart', viewOn: 'plain'}");
        assertThat(db.listedViews()).isEmpty();
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        assertThat(db.listedViews()).containsExactlyInAnyOrder("direct", "nested", "joined");
        db.ok("{dropDatabase: 1}");
        assertThat(db.listedViews()).isEmpty();
    }

    @Test
    void definingAViewListsItsReadersAndDroppingItTidiesUp() {
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.ok("{create: 'early', viewOn: 'v'}");
        db.ok("{create: 'changed', viewOn: 'plain'}");
        db.ok("{create: 'v', viewOn: 'c'}");
        assertThat(db.listedViews()).containsExactlyInAnyOrder("early", "v");
        db.ok("{collMod: 'changed', viewOn: 'plain', pipeline: [{$lookup: {from: 'early', pipeline: [], as: 'e'}}]}");
        db.ok("{create: 'plain'}");
        db.refuses(48, "{create: 'plain', viewOn: 'c'}");
        assertThat(db.listedViews()).containsExactlyInAnyOrder("early", "v", "changed");
        db.ok("{drop: 'v'}");
        assertThat(db.listedViews()).isEmpty();
    }

    @Test
    void racesLeaveNoNameOut() {
        Db other = db.through(secondRouter());
        for (int i = 0; i < 5; i++) {
            int round = i;
            List.of(
                            Background.start(() -> db.admin("{shardCollection: '@.c%s', key: {_id: 1}}", round)),
                            Background.start(() -> other.ok("{create: 'a%s', viewOn: 'c%s'}", round, round)),
                            Background.start(() -> db.ok("{create: 'b%s', viewOn: 'a%s'}", round, round)))
                    .forEach(CompletableFuture::join);
            assertThat(db.listedViews()).contains("a" + round, "b" + round);
        }
    }
}
