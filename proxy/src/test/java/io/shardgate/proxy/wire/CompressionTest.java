package io.shardgate.proxy.wire;

import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** A compressed message is believed only as far as it proves true. */
class CompressionTest {
    private static final byte[] CONTENT = "abc".repeat(10_000).getBytes(UTF_8);
    private static final byte[] MESSAGE =
            concat(int32(16 + CONTENT.length), int32(5), int32(6), int32(Wire.OP_MSG), CONTENT);

    @ParameterizedTest
    @EnumSource
    void aMessageComesBackAsItWas(Compressor compressor) {
        assertThat(inflate(packed(compressor))).isEqualTo(MESSAGE);
    }

    @ParameterizedTest
    @EnumSource
    void aWrongSizeIsRefused(Compressor compressor) {
        for (int size :
                new int[] {-1, 0, 1, CONTENT.length - 1, CONTENT.length + 1, Wire.MAX_MESSAGE_SIZE, Integer.MAX_VALUE
                }) {
            assertRefused(packed(compressor).setIntLE(20, size));
        }
    }

    @ParameterizedTest
    @EnumSource
    void dataThatIsCutShortIsRefused(Compressor compressor) {
        ByteBuf whole = packed(compressor);
        for (int length : new int[] {16, 25, 26, 30, whole.readableBytes() - 1}) {
            assertRefused(whole.slice(0, length));
        }
    }

    @Test
    void anUnknownCompressorIsRefused() {
        assertRefused(packed(Compressor.NOOP).setByte(24, 4));
    }

    private static void assertRefused(ByteBuf frame) {
        assertThatThrownBy(() -> inflate(frame)).isInstanceOf(ProtocolException.class);
    }

    private static ByteBuf packed(Compressor compressor) {
        ByteBuf packed = Compression.compress(compressor, Unpooled.wrappedBuffer(MESSAGE));
        try {
            return Unpooled.wrappedBuffer(ByteBufUtil.getBytes(packed));
        } finally {
            packed.release();
        }
    }

    private static byte[] inflate(ByteBuf frame) {
        return ByteBufUtil.getBytes(Compression.inflate(requireNonNull(Compression.of(frame)), frame));
    }
}
