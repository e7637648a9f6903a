package io.shardgate.proxy.read;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Explain says which shards a command goes to, and why. */
class ExplainIT {
    private static final Twin TWIN = Twin.ranged()
            .insert(IntStream.range(0, 30)
                    .mapToObj(id -> doc("{_id: %s, k: %s}", id, id))
                    .toList());

    private static Doc run(String command) {
        try (WireClient client = new WireClient(TestCluster.router().address())) {
            return Doc.from(ok(client.run(Twin.DATABASE, Comparer.on(TWIN, command))));
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            {find: @, filter: {k: 12}}                               | SINGLE_SHARD     | EXACT_KEY | shard1
            {find: @, filter: {k: {$gte: 12}}, sort: {_id: 1}}       | SHARD_MERGE_SORT | BOUNDED   | shard1 shard2
            {count: @, query: {_id: 1}}                              | SHARD_MERGE      | UNBOUNDED | shard0 shard1 shard2
            {distinct: @, key: 'k', query: {k: {$in: [1, 25]}}}      | SHARD_MERGE      | BOUNDED   | shard0 shard2
            {delete: @, deletes: [{q: {k: 25}, limit: 1}]}           | SHARD_WRITE      | EXACT_KEY | shard2
            {findAndModify: @, query: {_id: 1}, remove: true}        | SHARD_WRITE      | UNBOUNDED | shard0 shard1 shard2
            {find: 'plain'}                                          | SINGLE_SHARD     | UNSHARDED | shard0
            """)
    void namesTheShardsAndTheReason(String command, String stage, String reason, String shards) {
        Doc reply = run("{explain: " + command + "}");

        Doc plan = reply.doc("queryPlanner").doc("winningPlan");
        assertThat(plan.string("stage")).isEqualTo(stage);
        assertThat(plan.docs("shards").stream().map(each -> each.string("shardName")))
                .containsExactly(shards.split(" ", -1));
        assertThat(plan.docs("shards")).allMatch(each -> each.has("winningPlan"));
        assertThat(reply.doc("targeting").string("reason")).isEqualTo(reason);
        assertThat(TWIN.sharded().countDocuments()).isEqualTo(30);
    }

    @Test
    void statisticsAreSummedAndTheWindowApplied() {
        Doc statistics = run("{explain: {find: @, sort: {n: 1}, skip: 25, limit: 10}, verbosity: 'executionStats'}")
                .doc("executionStats");

        assertThat(statistics.number("nReturned", 0)).isEqualTo(5);
        assertThat(statistics.number("totalDocsExamined", 0)).isEqualTo(30);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{explain: {aggregate: @, cursor: {}, pipeline: STAGES}}",
                "{aggregate: @, explain: true, pipeline: STAGES}"
            })
    void aPipelineShowsWhereItIsSplit(String command) {
        Doc reply =
                run(command.replace("STAGES", "[{$match: {k: {$lt: 15}}}, {$group: {_id: '$k'}}, {$out: 'never'}]"));

        assertThat(reply.doc("shards").map(Element::name)).containsExactly("shard0", "shard1");
        assertThat(reply.doc("splitPipeline").docs("shardsPart").stream()
                        .map(stage -> stage.first().name()))
                .containsExactly("$match", "$group");
        assertThat(reply.doc("splitPipeline").docs("mergerPart")).last().isEqualTo(Doc.of("$out", "never"));
        assertThat(TestCluster.router().client().getDatabase(Twin.DATABASE).listCollectionNames())
                .doesNotContain("never");
    }
}
