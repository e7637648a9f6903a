package io.shardgate.routing.admin;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class SetCheckTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            true  | {}
            true  | {}, {}
            true  | {}, {}, {arbiterOnly: true}
            true  | {}, {}, {votes: 0}
            true  | {}, {}, {secondaryDelaySecs: 3600}
            true  | {}, {}, {}, {arbiterOnly: true}, {arbiterOnly: true}
            false | {}, {}, {}
            false | {}, {}, {hidden: true, priority: 0}
            false | {}, {}, {}, {}, {arbiterOnly: true}
            """)
    void warnsOfAMajorityThatHangsOnOneDataNode(boolean warns, String members) {
        assertThat(SetCheck.warnings(Doc.parse("{ok: 1, config: {members: [" + members + "]}}")))
                .hasSize(warns ? 1 : 0)
                .allMatch(warning -> warning.contains("one data node"));
    }
}
