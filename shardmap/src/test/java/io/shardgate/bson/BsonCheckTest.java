package io.shardgate.bson;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.shardmap.KeyHash;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BsonCheckTest {
    @Test
    void acceptsEveryTypeInTheMiddleOfABuffer() {
        Doc document = Doc.of("all", Samples.VALUES);
        ByteBuffer buffer = ByteBuffer.allocate(document.size() + 6).order(ByteOrder.LITTLE_ENDIAN);
        buffer.put(3, document.toBytes());
        assertThat(BsonCheck.read(buffer, 3, 3 + document.size())).isEqualTo(document);
        assertThatThrownBy(() -> BsonCheck.read(buffer, 3, 2 + document.size())).isInstanceOf(BsonShapeException.class);
    }

    @ParameterizedTest
    @CsvSource({
        "'', runs past the end",
        "04000000, length is wrong",
        "ffffffff00, length is wrong",
        "0500000001, not terminated",
        "0800000020610000, type or length",
        "0800000000610000, type or length",
        "080000000a616100, type or length",
        "090000000861000200, neither 0 nor 1",
        "0c0000000261000000000000, string's length",
        "0d000000026100010000006100, string is not terminated",
        "0d000000026100ffffff7f0000, type or length",
        "0c000000056100ffffffff00, negative",
        "0d000000036100060000000000, type or length",
        "170000000f61000f000000010000000005000000000000, code value's length"
    })
    void saysWhatIsWrong(String hex, String reason) {
        assertThatThrownBy(() -> read(HexFormat.of().parseHex(hex)))
                .isInstanceOf(BsonShapeException.class)
                .hasMessageContaining(reason);
    }

    @Test
    void limitsNesting() {
        Doc deepest = Doc.EMPTY;
        for (int i = 0; i < BsonCheck.MAX_DEPTH; i++) {
            deepest = Doc.of("a", deepest);
        }
        assertThat(read(deepest.toBytes())).isEqualTo(deepest);
        byte[] deeper = Doc.of("a", deepest).toBytes();
        assertThatThrownBy(() -> read(deeper)).hasMessageContaining("levels deep");
    }

    @Test
    void damagedBytesAreRefusedOrFullyReadable() {
        Random random = new Random(11);
        int accepted = 0;
        int rounds = 60_000;
        for (int round = 0; round < rounds; round++) {
            byte[] bytes = damage(
                    Doc.of("a", pick(random), "b", List.of(pick(random), pick(random)))
                            .toBytes(),
                    random);
            Doc document;
            try {
                document = read(bytes);
            } catch (BsonShapeException refused) {
                assertThat(refused.kind()).isEqualTo(BsonShapeException.Kind.MALFORMED);
                continue;
            }
            readFully(document);
            accepted++;
        }
        assertThat(accepted).isBetween(rounds / 10, rounds * 9 / 10);
    }

    private static Element pick(Random random) {
        return Samples.VALUES.get(random.nextInt(Samples.VALUES.size()));
    }

    private static byte[] damage(byte[] bytes, Random random) {
        for (int hits = 1 + random.nextInt(2); hits > 0; hits--) {
            int at = random.nextInt(bytes.length);
            bytes[at] = (byte)
                    switch (random.nextInt(3)) {
                        case 0 -> random.nextInt(256);
                        case 1 -> random.nextInt(21) - 1;
                        default -> bytes[at] + random.nextInt(5) - 2;
                    };
        }
        return random.nextInt(20) == 0 ? Arrays.copyOf(bytes, random.nextInt(bytes.length)) : bytes;
    }

    private static void readFully(Doc document) {
        DocBuilder rebuilt = new DocBuilder();
        for (Element element : document) {
            rebuilt.add(element);
            assertThat(BsonOrder.compare(element, element.copy())).isZero();
            assertThat(KeyHash.of(element)).isEqualTo(KeyHash.of(element.copy()));
            assertThat(element.toString()).isNotEmpty();
            Object value = switch (element.type()) {
                case STRING -> element.asString();
                case BINARY -> element.asBinary();
                case INT32, INT64, DOUBLE, DECIMAL128 -> List.of(element.asLong(), element.asBoolean());
                default -> element.valueBytes();
            };
            assertThat(value).isNotNull();
            readFully(element.children());
        }
        assertThat(rebuilt.build()).isEqualTo(document);
    }

    private static Doc read(byte[] bytes) {
        return BsonCheck.read(ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN), 0, bytes.length);
    }
}
