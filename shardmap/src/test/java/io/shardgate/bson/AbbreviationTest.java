package io.shardgate.bson;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class AbbreviationTest {
    @Test
    void abbreviationsNeverContradictTheOrder() {
        List<Element> values = new ArrayList<>(Samples.VALUES);
        Random random = new Random(1);
        for (int i = 0; i < 60; i++) {
            byte[] bytes = new byte[15 + random.nextInt(3)];
            random.nextBytes(bytes);
            Stream.of(
                            bytes,
                            random.nextLong(),
                            random.nextGaussian(),
                            new UUID(random.nextLong(), 0),
                            Long.toString(random.nextLong(), 3),
                            Instant.ofEpochMilli(random.nextLong()))
                    .map(Element::of)
                    .forEach(values::add);
        }
        for (Element a : values) {
            for (Element b : values) {
                if (Abbreviation.of(a) < Abbreviation.of(b)) {
                    assertThat(BsonOrder.compare(a, b)).as("%s and %s", a, b).isNegative();
                }
            }
        }
        assertThat(values.stream().mapToLong(Abbreviation::of).distinct().count())
                .isGreaterThan(300);
    }
}
