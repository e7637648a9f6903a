package io.shardgate.routing.move;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Range;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class SlicesTest {
    private static final KeyPattern KEY = KeyPattern.parse(Doc.of("k", 1));
    private static final Range ALL = new Range(KEY.min(), KEY.max(), "a");

    /** Each key stands for a run of ten bytes, and a slice for eight runs. */
    private static List<Range> slices(Stream<Doc> documents) {
        Slices slices = new Slices(KEY, ALL, 80);
        documents.forEach(document -> slices.note(document, 10));
        return slices.all();
    }

    @Test
    void theCutsDoNotDependOnTheOrderOfTheDocuments() {
        List<Range> expected = List.of(
                new Range(KEY.min(), Doc.of("k", 8), "a"),
                new Range(Doc.of("k", 8), Doc.of("k", 16), "a"),
                new Range(Doc.of("k", 16), KEY.max(), "a"));
        assertThat(slices(IntStream.range(0, 23).mapToObj(i -> Doc.of("k", i)))).isEqualTo(expected);
        assertThat(slices(IntStream.range(0, 23).mapToObj(i -> Doc.of("k", i * 7 % 23))))
                .isEqualTo(expected);
    }

    @Test
    void noSliceIsEmptyOfKeys() {
        assertThat(slices(Stream.empty())).containsExactly(ALL);
        assertThat(slices(Stream.generate(KEY::min).limit(50))).containsExactly(ALL);
        assertThat(slices(Stream.generate(KEY::max).limit(50))).containsExactly(ALL);
        assertThat(slices(Stream.generate(() -> Doc.of("k", 1)).limit(50)))
                .containsExactly(new Range(KEY.min(), Doc.of("k", 1), "a"), new Range(Doc.of("k", 1), KEY.max(), "a"));
    }
}
