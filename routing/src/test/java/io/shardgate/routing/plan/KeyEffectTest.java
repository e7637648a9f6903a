package io.shardgate.routing.plan;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.ShardedCollection;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class KeyEffectTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            # key        | filter             | update                                   | plain | upsert
            {k: 1}       | {}                 | {$set: {x: 1, kk: 1, 'x.k': 1}}          | true  | false
            {k: 1}       | {k: 1}             | {$inc: {x: 1}, $push: {'y.$[]': 1}}      | true  | true
            {k: 1}       | {k: {$in: [1]}}    | {$set: {x: 1}}                           | true  | false
            {k: 1}       | {k: 1}             | {$set: {k: 1}}                           | true  | true
            {k: 1}       | {k: 1}             | {$set: {k: 1.0}}                         | false | false
            {k: 1}       | {k: 1}             | {$set: {k: [1]}}                         | false | false
            {k: 1}       | {}                 | {$set: {k: 1}}                           | false | false
            {k: 1}       | {k: 1}             | {$set: {x: 1}, $inc: {k: 1}}             | false | false
            {k: 1}       | {k: {x: 1}}        | {$set: {'k.y': 1}}                       | false | false
            {k: 1}       | {k: 1}             | {$setOnInsert: {k: 2}}                   | true  | false
            {k: 1}       | {k: 1}             | {$setOnInsert: {k: 1}}                   | true  | true
            {k: 1}       | {k: 1}             | {$unset: {k: 1}}                         | false | false
            {k: 1}       | {k: null}          | {$unset: {k: 1}}                         | true  | true
            {k: 1}       | {k: null}          | {$set: {k: null}}                        | true  | true
            {k: 1}       | {k: 1}             | {$rename: {x: 'y'}}                      | true  | true
            {k: 1}       | {k: 1}             | {$rename: {k: 'y'}}                      | false | false
            {k: 1}       | {k: 1}             | {$rename: {x: 'k'}}                      | false | false
            {k: 1}       | {k: {x: 1}}        | {$rename: {x: 'k.x'}}                    | false | false
            {'a.b': 1}   | {'a.b': 1}         | {$set: {'a.c': [], 'a.0': 1, 'a.bb': 1}} | true  | true
            {'a.b': 1}   | {'a.b': 1}         | {$set: {a: {c: 2, b: 1}}}                | true  | true
            {'a.b': 1}   | {'a.b': 1}         | {$set: {a: {c: 2}}}                      | false | false
            {'a.b': 1}   | {'a.b': 1}         | {$set: {a: [{b: 1}]}}                    | false | false
            {'a.b': 1}   | {'a.b': null}      | {$set: {a: 5}}                           | true  | true
            {'a.b': 1}   | {'a.b': null}      | {$set: {a: []}}                          | false | false
            {'a.b': 1}   | {'a.b': null}      | {$unset: {a: 1}}                         | true  | true
            {'a.b': 1}   | {'a.b': null}      | {$push: {a: 1}}                          | false | false
            {'a.0': 1}   | {'a.0': 1, x: 5}   | {$set: {'a.$': 2}}                       | false | false
            {'a.0': 1}   | {'a.0': 1}         | {$set: {'a.1': 2}}                       | true  | true
            {a: 1, b: 1} | {a: 1}             | {$set: {a: 1}}                           | true  | false
            {a: 1, b: 1} | {a: 1}             | {a: 1, b: 2}                             | false | false
            # Replacements
            {k: 1}       | {k: 'x'}           | {y: 1, k: 'x'}                           | true  | true
            {k: 1}       | {k: 'x'}           | {y: 1}                                   | false | false
            {k: 1}       | {k: null}          | {}                                       | true  | true
            {k: 1}       | {_id: 1}           | {k: 'x'}                                 | false | false
            {k: 1}       | {k: Timestamp(0, 0)} | {k: Timestamp(0, 0)}                   | false | false
            # Pipelines
            {k: 1}       | {k: 1}             | [{$set: {x: '$k'}}, {$unset: ['y']}]     | true  | true
            {k: 1}       | {k: 1}             | [{$addFields: {x: 1}}, {$unset: 'kk'}]   | true  | true
            {k: 1}       | {k: 1}             | [{$set: {k: 1}}]                         | false | false
            {k: 1}       | {k: 1}             | [{$unset: ['x', 'k.y']}]                 | false | false
            {k: 1}       | {k: 1}             | [{$project: {x: 1}}]                     | false | false
            {'a.b': 1}   | {'a.b': 1}         | [{$set: {'a.c': 1}}]                     | false | false
            # Keys in _id
            {_id: 1}     | {}                 | {x: 1}                                   | true  | false
            {_id: 1}     | {_id: 1}           | {x: 1}                                   | true  | true
            {_id: 1}     | {_id: 1}           | {_id: 1}                                 | true  | true
            {_id: 1}     | {_id: 1}           | {_id: 2}                                 | true  | false
            {_id: 1}     | {_id: 1}           | {$set: {x: 1}}                           | true  | true
            {_id: 1}     | {_id: null}        | {$unset: {_id: 1}}                       | true  | false
            {_id: 1}     | {_id: 1}           | [{$replaceWith: '$x'}]                   | true  | false
            {'_id.a': 1} | {'_id.a': 1}       | {x: 1}                                   | true  | false
            {'_id.a': 1} | {_id: {a: 1}}      | {x: 1}                                   | true  | true
            {_id: 'hashed'} | {}              | {_id: 1}                                 | true  | false
            {_id: 'hashed'} | {}              | {_id: 1.5}                               | false | false
            {_id: 'hashed'} | {_id: 1.5}      | [{$replaceWith: '$x'}]                   | false | false
            # Malformed
            {k: 1}       | {k: 1}             | {$other: {x: 1}}                         | false | false
            {k: 1}       | {k: 1}             | {$set: 1}                                | false | false
            {k: 1}       | {k: 1}             | {$set: {x: 1}, y: {z: 1}}                | false | false
            {k: 1}       | {k: 1}             | {$rename: {x: 1}}                        | false | false
            {k: 1}       | {k: 1}             | [1]                                      | false | false
            {k: 1}       | {k: 1}             | 'text'                                   | false | false
            """)
    void judgesAnUpdateByItsFilter(String key, String filter, String update, boolean plain, boolean upsert) {
        ShardedCollection collection = Layouts.parse("{key: " + key + "}");
        assertThat(KeyEffect.leavesKeyAlone(collection, Doc.parse(filter), Doc.EMPTY, value(update), false))
                .as("without upsert")
                .isEqualTo(plain);
        assertThat(KeyEffect.leavesKeyAlone(collection, Doc.parse(filter), Doc.EMPTY, value(update), true))
                .as("with upsert")
                .isEqualTo(upsert);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            {key: {k: 1}}                                                 | {locale: 'fr'}     | 'x'  | false
            {key: {k: 1}}                                                 | {locale: 'fr'}     | 1    | true
            {key: {k: 1}, collation: {locale: 'fr'}}                      | {}                 | 'x'  | false
            {key: {k: 1}, collation: {locale: 'fr'}}                      | {locale: 'simple'} | 'x'  | true
            {key: {k: 1}, splits: [{k: 0}], owners: 'ab'}                 | {}                 | null | true
            {key: {k: 1}, splits: [{k: null}], owners: 'aa'}              | {}                 | null | true
            {key: {k: 1}, splits: [{k: null}], owners: 'ab'}              | {}                 | null | false
            {key: {k: 1, j: 1}, splits: [{k: 0, j: 0}], owners: 'ab'}     | {}                 | null | true
            {key: {k: 'hashed'}, splits: [{k: NumberLong(0)}], owners: 'ab'}       | {}        | null | true
            {key: {k: 'hashed'}, splits: [{k: 2000000000000000000}], owners: 'ab'} | {}        | null | false
            {key: {k: 'hashed'}, splits: [{k: 2000000000000000000}], owners: 'ab'} | {}        | -0.75 | false
            {key: {k: 'hashed'}, splits: [{k: 2000000000000000000}], owners: 'ab'} | {}        | 0.25 | true
            """)
    void aPinHoldsOnlyIfAllThatItMatchesLivesTogether(String layout, String collation, String pin, boolean expected) {
        Doc filter = Doc.of("k", value(pin));
        Element update = Element.of(Doc.of("$set", filter));
        assertThat(KeyEffect.leavesKeyAlone(Layouts.parse(layout), filter, Doc.parse(collation), update, false))
                .isEqualTo(expected);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            {k: 1}     | {k: 'x'}        | {$set: {k: 'x'}}       | true
            {k: 1}     | {k: 'x'}        | {$set: {k: 'X'}}       | false
            {k: 1}     | {k: 1}          | {k: 1, y: 2}           | true
            {k: 1}     | {k: 1}          | {k: 1.0}               | false
            {k: 1}     | {k: 1}          | {$setOnInsert: {k: 2}} | true
            {k: 1}     | {}              | {$set: {k: null}}      | true
            {k: 1}     | {k: null}       | {$unset: {k: 1}}       | true
            {k: 1}     | {k: undefined}  | {$unset: {k: 1}}       | false
            {k: 1}     | {k: /a/}        | {k: /a/}               | true
            {k: 1}     | {k: [1]}        | {k: [1]}               | false
            {'a.b': 1} | {a: {b: 1}}     | {$set: {a: {b: 1}}}    | true
            {'a.b': 1} | {a: {b: 1}}     | {$unset: {a: 1}}       | false
            {_id: 1}   | {_id: 1}        | {x: 1}                 | true
            """)
    void judgesAnUpdateByAStoredDocument(String key, String current, String update, boolean expected) {
        assertThat(KeyEffect.leavesKeyAlone(KeyPattern.parse(Doc.parse(key)), Doc.parse(current), value(update)))
                .isEqualTo(expected);
    }

    private static Element value(String json) {
        return Doc.parse("{v: " + json + "}").require("v");
    }
}
