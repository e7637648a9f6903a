package io.shardgate.bson;

import java.util.List;

/** Values of every type. */
final class Samples {
    /** Rungs in ascending order; the values on one rung are equal. */
    static final List<List<Element>> LADDER =
            Doc.parse("""
            {v: [
              [MinKey], [undefined], [null],
              [NaN, NumberDecimal('NaN')], [-Infinity, NumberDecimal('-Infinity')], [NumberDecimal('-1E+400')], [-1e300],
              [NumberLong('-9223372036854775808'), -9223372036854775808.0], [NumberLong('-9223372036854775807')],
              [-1, -1.0, NumberLong(-1), NumberDecimal('-1.00')],
              [0, 0.0, -0.0, NumberDecimal('-0'), NumberDecimal('0E+100')], [NumberDecimal('1E-400')], [5e-324],
              [NumberDecimal('0.1')], [NumberDecimal('0.1000000000000000055511151231257827')], [0.1],
              [1.5, NumberDecimal('1.50')],
              [NumberLong('9007199254740992'), 9007199254740992.0], [NumberLong('9007199254740993')],
              [NumberLong('9223372036854775807')], [9223372036854775808.0, NumberDecimal('9223372036854775808')],
              [Infinity, NumberDecimal('Infinity')],
              [''], ['B'], ['a', {$symbol: 'a'}], ['a\\u0000'], ['ab'], ['b'], ['é'], ['\\uffff'], ['\\ud83d\\ude00'],
              [{}], [{z: null}], [{a: 1}, {a: 1.0}], [{a: 1, b: 1}], [{a: 2}], [{aa: 0}], [{b: 0}], [{a: 'x'}],
              [[]], [[1], [1.0]], [[1, 2]], [[2]], [['a']],
              [BinData(5, '')], [BinData(0, 'AA==')], [BinData(0, '/w==')], [BinData(128, 'AA==')], [BinData(0, 'AAA=')],
              [ObjectId('000000000000000000000001')], [ObjectId('800000000000000000000000')],
              [false], [true], [{$date: -1}], [{$date: 0}], [{$date: 256}],
              [Timestamp(0, 9)], [Timestamp(1, 0)], [{$timestamp: {t: 2147483648, i: 0}}],
              [/a/], [/a/i], [/ab/],
              [DBPointer('z', '000000000000000000000001')], [DBPointer('aa', '000000000000000000000000')],
              [{$code: 'aa'}], [{$code: 'b'}],
              [{$code: 'aa', $scope: {x: 1}}, {$code: 'aa', $scope: {x: 1.0}}], [{$code: 'aa', $scope: {x: 2}}],
              [{$code: 'b', $scope: {}}],
              [MaxKey]]}
            """).require("v").asArray().map(rung -> rung.asArray().elements());

    static final List<Element> VALUES = LADDER.stream().flatMap(List::stream).toList();

    private Samples() {}
}
