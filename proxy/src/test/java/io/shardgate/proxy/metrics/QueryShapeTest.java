package io.shardgate.proxy.metrics;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.command.Command;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class QueryShapeTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            {find: 'c', filter: {a: 'x', b: {$gt: 5, $in: [1, 2]}}, sort: {d: -1}} | {a: ?, b: {$gt: ?, $in: ?}} sort {d}
            {find: 'c', filter: {a: {secret: 1}, r: {$ref: 'c', $id: 1, secret: 2}}} | {a: ?, r: ?}
            {find: 'c', filter: {a: {$eq: {secret: 1}}, b: {$not: {$lt: 3}}}} | {a: {$eq: ?}, b: {$not: {$lt: ?}}}
            {find: 'c', filter: {$where: 'secret', $expr: {$eq: ['$a', 'secret']}}} | {$where: ?, $expr: ?}
            {count: 'c', query: {$or: [{a: 1}, {a: 2}, {b: 3}]}} | {$or: [{a: ?}, {b: ?}]}
            {count: 'c', query: {a: {$elemMatch: {b: 1}}, c: {$elemMatch: {$gt: 1}}}} | {a: {$elemMatch: {b: ?}}, c: {$elemMatch: {$gt: ?}}}
            {update: 'c', updates: [{q: {a: 1}, u: {$set: {b: 'secret'}}}, {q: {a: 2}, u: {}}]} | {a: ?}
            {aggregate: 'c', pipeline: [{$match: {a: 1}}, {$set: {b: 'secret'}}]} | [$match {a: ?}, $set]
            {insert: 'c', documents: [{a: 'secret'}]} | ""
            {find: 'c', filter: {$or: 'secret'}} | ""
            """)
    void valuesAreLeftOut(String command, String shape) {
        assertThat(QueryShape.of(Command.of("db", Doc.parse(command)))).isEqualTo(shape);
    }

    @Test
    void aHugeFilterIsCutShort() {
        DocBuilder filter = new DocBuilder();
        IntStream.range(0, 10_000).forEach(i -> filter.add("\uD83D\uDE00" + i, i));
        assertThat(QueryShape.of(Command.of("db", Doc.of("find", "c", "filter", filter.build()))))
                .hasSizeLessThan(510)
                .endsWith("...");
    }
}
