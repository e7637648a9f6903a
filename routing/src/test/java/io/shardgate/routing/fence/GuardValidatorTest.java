package io.shardgate.routing.fence;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;

class GuardValidatorTest {
    /** As shards hold it. Every later version must still take this guard down. */
    private static final String FORMAT_1 = """
            {"collation": {"locale": "fr"},
             "validator": {
               "$comment": {"shardgateGuard": {"format": 1, "placeholder": false,
                                               "rules": {"validator": {"n": {"$gt": 0}}, "validationAction": "warn"}}},
               "$expr": false},
             "validationLevel": "strict", "validationAction": "error"}""";

    @Test
    void givesTheCollectionsOwnRulesBack() {
        Doc options = Doc.parse(FORMAT_1);
        assertThat(GuardValidator.hide(options))
                .isEqualTo(
                        Doc.parse("{collation: {locale: 'fr'}, validator: {n: {$gt: 0}}, validationAction: 'warn'}"));
        assertThat(GuardValidator.lifted(options).toBson())
                .isEqualTo(BsonDocument.parse(
                        "{validator: {n: {$gt: 0}}, validationLevel: 'strict', validationAction: 'warn'}"));
    }

    @Test
    void leavesAUsersCommentAlone() {
        Doc options = Doc.parse("{validator: {$comment: 'shardgateGuard', n: 1}}");
        assertThat(GuardValidator.hide(options)).isEqualTo(options);
    }

    @Test
    void refusesANewerFormat() {
        assertThatThrownBy(() -> GuardValidator.hide(Doc.parse(FORMAT_1.replace("\"format\": 1", "\"format\": 2"))))
                .hasMessageContaining("format 2");
    }
}
