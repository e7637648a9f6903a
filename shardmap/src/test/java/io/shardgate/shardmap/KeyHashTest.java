package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class KeyHashTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            4854801880128277513  | 0, 0.456, NaN, -0.0, NumberDecimal('0.5'), NumberDecimal('NaN')
            5902408780260971510  | 1, 1.987, NumberLong(1), NumberDecimal('0.51')
            1140205862565771219  | -1, -1.789
            2598032665634823220  | 16, NumberDecimal('15.5'), NumberDecimal('16.5')
            -944302157085130861  | 42, 42.123
            -6548868637522515075 | 123
            6165898260261354870  | -2147483648
            1143184177162245883  | 2147483647
            4532067210535695462  | NumberLong('-9223372036854775808'), -1e300, -Infinity, 9223372036854775808.0
            921523596458303250   | NumberLong('9223372036854775807'), 1e300, NumberDecimal('9223372036854775808')
            2338878944348059895  | null
            40158834000849533    | undefined
            7961148599568647290  | MinKey
            5504842513779440750  | MaxKey
            6405873908747105701  | true
            6289544573401934092  | false
            -7275792090268217043 | /mongodb/
            7095855029187981886  | /.*/i
            2049396243249673340  | ''
            8478485326885698097  | 'abc', {$symbol: 'abc'}
            -5776344739422278694 | 'hashThisStringLiteral'
            7980500913326740417  | {}
            4771603801758380216  | {a: 'abc', b: 123}, {a: 'abc', b: 123.0}
            8849948234993459283  | []
            -2938911267422831539 | ['bar', 'baz', 'qux']
            7252465090394235301  | HexData(0, '000102030406')
            5736670452907618262  | BinData(128, 'AAECAwQG')
            6084661258071355978  | HexData(4, '000102030405060708090a0b0c0d0e0f')
            -4293118519463489418 | ObjectId('000000000000000000000000')
            -5588663249627035708 | ObjectId('010203040506070809101112')
            1576265281381834298  | ObjectId('47cc67093475061e3d95369d')
            -1178696894582842035 | {$date: 0}
            4476222765095560467  | {$date: 6153737367135073092}
            -7867208682377458672 | Timestamp(0, 0)
            """)
    void matchesTheKnownHashes(long hash, String values) {
        assertThat(Doc.parse("{v: [" + values + "]}").require("v").asArray().map(KeyHash::of))
                .containsOnly(hash);
    }
}
