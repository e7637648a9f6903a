package io.shardgate.proxy;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.bson.BsonDocument;
import org.bson.BsonValue;

/** Documents for tests, written as extended JSON. */
public final class Json {
    private Json() {}

    /** Each {@code %s} takes the next argument's text. */
    public static BsonDocument doc(String json, Object... arguments) {
        String[] parts = json.split("%s", -1);
        assertThat(parts).hasSize(arguments.length + 1);
        StringBuilder text = new StringBuilder(parts[0]);
        for (int i = 0; i < arguments.length; i++) {
            text.append(arguments[i]).append(parts[i + 1]);
        }
        return BsonDocument.parse(text.toString());
    }

    public static List<BsonDocument> docs(String array, Object... arguments) {
        return doc("{items: " + array + "}", arguments).getArray("items").stream()
                .map(BsonValue::asDocument)
                .toList();
    }
}
