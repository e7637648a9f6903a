package io.shardgate.bson;

import static org.assertj.core.api.Assertions.assertThat;

import com.code_intelligence.jazzer.junit.FuzzTest;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;

class BsonFuzzTest {
    /** Whatever passes the check can be read, copied and compared with no check of its own. */
    @FuzzTest(maxDuration = "30s")
    void read(byte[] bytes) {
        Doc document;
        try {
            document = BsonCheck.read(ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN), 0, bytes.length);
        } catch (BsonShapeException refused) {
            assertThat(refused.kind()).isEqualTo(BsonShapeException.Kind.MALFORMED);
            return;
        }
        // The copy has no bytes after its end to stray into.
        Doc alone = document.copy();
        assertThat(alone.toString()).isNotEmpty();
        walk(alone);
    }

    private static void walk(Doc document) {
        assertThat(new DocBuilder().addAll(document).build()).isEqualTo(document);
        List<Element> elements = document.elements();
        Element previous = Element.NULL;
        for (Element element : elements) {
            assertThat(BsonOrder.compare(element, element.copy())).isZero();
            assertThat(Integer.signum(BsonOrder.compare(previous, element)))
                    .isEqualTo(-Integer.signum(BsonOrder.compare(element, previous)));
            assertThat(Element.of(value(element)).type()).isNotNull();
            walk(element.children());
            previous = element;
        }
    }

    private static Object value(Element element) {
        return switch (element.type()) {
            case STRING -> element.asString();
            case BINARY -> element.asBinary();
            case BOOLEAN -> element.asBoolean();
            case TIMESTAMP -> element.asTimestamp();
            case INT32, INT64, DOUBLE, DECIMAL128 -> List.of(element.asLong(), element.asDouble(), element.asBoolean());
            default -> element;
        };
    }
}
