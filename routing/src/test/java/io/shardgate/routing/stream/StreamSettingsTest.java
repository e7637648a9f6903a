package io.shardgate.routing.stream;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import java.util.List;
import org.junit.jupiter.api.Test;

class StreamSettingsTest {
    private static Doc on(String database, String collection) {
        return Doc.of("database", database, "collection", collection);
    }

    @Test
    void aStreamIsOnOnlyIfEveryShardHasItOn() {
        assertThat(StreamSettings.common(List.of())).containsExactly(on("", ""));
        assertThat(StreamSettings.common(List.of(List.of(on("", "")), List.of(on("a", "x")))))
                .containsExactly(on("a", "x"));
        assertThat(StreamSettings.common(
                        List.of(List.of(on("a", ""), on("b", "y")), List.of(on("a", "x"), on("c", "")))))
                .containsExactly(on("a", "x"));
    }
}
