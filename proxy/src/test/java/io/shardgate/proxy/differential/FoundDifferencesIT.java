package io.shardgate.proxy.differential;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.Twin;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Pipelines on which a long run found the router wrong, and the short run would not. */
class FoundDifferencesIT {
    private static final Twin TWIN = Twin.ranged().insert(Json.docs("""
            [{_id: 1, k: 1, n: 2147483647, text: '1', inner: {}}, {_id: 2, k: 2, n: 5, text: '2', inner: {}},
             {_id: 3, k: 15, n: -9, text: 'three'}, {_id: 4, k: 25, n: 'none', text: 'four'}]
            """));

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{$group: {_id: null, fits: {$sum: '$n'}, overflows: {$sum: {$max: ['$k', {$min: ['$n', 2147483647]}]}}}}",
                "{$group: {_id: null, wide: {$sum: {$toLong: '$k'}}, nothing: {$sum: 'text'}}}",
                "{$sort: {_id: 1}}, {$limit: 2}, {$set: {number: {$toInt: '$text'}}}",
                "{$sort: {_id: -1}}, {$skip: 2}, {$limit: 2}, {$replaceWith: '$inner'}"
            })
    void agrees(String stages) {
        assertThat(TWIN.sameList(side -> side.aggregate(Json.docs("[" + stages + "]"))))
                .isNotEmpty();
    }
}
