package io.shardgate.routing.stream;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.code_intelligence.jazzer.junit.FuzzTest;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import java.util.HexFormat;
import java.util.zip.CRC32;

class TokenFuzzTest {
    private static final Tokens TOKENS = new Tokens("map");

    /** The checksum is added, as anyone could: a token is refused as invalid, or is one that the router might give. */
    @FuzzTest(maxDuration = "30s")
    void decode(byte[] bytes) {
        CRC32 checksum = new CRC32();
        checksum.update(TOKENS.mapId().getBytes(UTF_8));
        checksum.update(bytes);
        HexFormat hex = HexFormat.of().withUpperCase();
        Doc token = Doc.of("_data", hex.formatHex(bytes) + hex.toHexDigits((int) checksum.getValue()));
        Position position;
        try {
            position = TOKENS.decode(token);
        } catch (CommandException refused) {
            assertThat(refused.reply().number("code", 0)).isEqualTo(ErrorCode.INVALID_RESUME_TOKEN.code());
            return;
        }
        assertThat(TOKENS.encode(position)).isEqualTo(token);
        ShardToken event = position.event();
        if (event != null) {
            assertThat(ShardToken.of(event.toDoc())).isEqualTo(event);
            assertThat(event.isInvalidate() && event.canBeSkippedTo()).isFalse();
            assertThat(event.canBeSkippedTo() && event.isAfterEventOf(event)).isFalse();
        }
    }
}
