package io.shardgate.routing.stream;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import java.util.HexFormat;
import java.util.List;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TokensTest {
    /** An event's token in mongod 6.0's form, with type bits. */
    private static final ShardToken EVENT = new ShardToken(
            HexFormat.of()
                    .parseHex(
                            "826B28C4C1000000042B022C0100296E5A1004AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA461E5F6964002B020004"),
            new byte[] {0x40});

    private static final long TIME = 0x6B28C4C100000004L;
    private static final String PINNED_TIME = "826B28C4C1000000042B0229296E040101860871";
    private static final String PINNED_EVENT =
            "826B28C4C1000000042B022C0100296E04016561737400826B28C4C1000000042B022C0100296E5A1004AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA461E5F6964002B0200044000000001C30F389F";

    private final Tokens tokens = new Tokens("map");

    private static Doc token(String data) {
        return Doc.of("_data", data);
    }

    private void assertRefused(Doc token, int code, String reason) {
        assertThatThrownBy(() -> tokens.decode(token)).isInstanceOfSatisfying(CommandException.class, error -> {
            assertThat(error.reply().number("code", 0)).isEqualTo(code);
            assertThat(error).hasMessageContaining(reason);
        });
    }

    @Test
    void readsAndWritesFormatOne() {
        assertThat(tokens.decode(token(PINNED_TIME))).isEqualTo(Position.at(TIME));
        assertThat(tokens.encode(Position.at(TIME))).isEqualTo(token(PINNED_TIME));

        Position event = tokens.decode(token(PINNED_EVENT));
        assertThat(event).isEqualTo(new Position(TIME, "east", EVENT));
        assertThat(event.event().toDoc()).isEqualTo(EVENT.toDoc());
        assertThat(tokens.encode(event)).isEqualTo(token(PINNED_EVENT));
    }

    @Test
    void textSortsInStreamOrder() {
        List<Position> ordered = List.of(
                Position.at(TIME),
                Position.of("a", EVENT),
                Position.of("a-", EVENT),
                Position.of("b", EVENT),
                Position.at(TIME + 1));
        assertThat(ordered).isSorted();
        assertThat(ordered.stream().map(position -> tokens.encode(position).string("_data")))
                .isSorted();
    }

    @Test
    void refusesEveryChangedOrShortenedToken() {
        for (String pinned : List.of(PINNED_TIME, PINNED_EVENT)) {
            for (int at = 0; at < pinned.length(); at++) {
                char other = pinned.charAt(at) == '7' ? '8' : '7';
                assertRefused(token(pinned.substring(0, at) + other + pinned.substring(at + 1)), 260, "resume token");
                assertRefused(token(pinned.substring(0, at)), at % 2 == 0 ? 260 : 9, "resume token");
            }
        }
    }

    @Test
    void namesWhatIsWrongWithAForeignToken() {
        assertRefused(EVENT.toDoc(), 260, "not made by shardgate");
        assertRefused(token("826B28C4C1000000042B0229296E04"), 260, "not made by shardgate");
        assertRefused(new Tokens("other").encode(Position.at(TIME)), 260, "another cluster");
        assertRefused(token(PINNED_TIME.replace("6E0401", "6E0402")), 260, "format 2");
        assertRefused(Doc.of("_data", 1), 40647, "_data");
    }

    @Test
    void readsAndCarriesDocumentDbsTokens() {
        Doc given = token("015daf94f600000002010000000200009025");
        ShardToken event = ShardToken.of(given);
        assertThat(event.time()).isEqualTo(new BsonTimestamp(1571788022, 2).getValue());
        assertThat(event.isEvent()).isTrue();
        assertThat(ShardToken.of(token("015daf94f60000000204")).isEvent()).isFalse();

        Doc ours = tokens.encode(Position.of("aws", event));
        assertThat(ours.string("_data")).startsWith("825DAF94F600000002");
        assertThat(tokens.decode(ours).event().toStart()).isEqualTo(Doc.of("resumeAfter", given));
        assertRefused(given, 260, "not made by shardgate");
    }

    @ParameterizedTest
    @CsvSource({
        "2B0229296E04, false, false",
        "2B0429296E1404, false, false",
        "2B022C0100296F04, true, true",
        "2B022C01002B6F6E04, true, false",
        "2B042C01002C6F6F6E04, true, false",
        "2B042C01002C01006F04, true, true"
    })
    void readsTheKindOfAShardsToken(String afterTime, boolean event, boolean invalidate) {
        ShardToken token = ShardToken.of(token("826B28C4C100000004" + afterTime));
        assertThat(token.time()).isEqualTo(TIME);
        assertThat(token.isEvent()).isEqualTo(event);
        assertThat(token.isInvalidate()).isEqualTo(invalidate);
    }
}
