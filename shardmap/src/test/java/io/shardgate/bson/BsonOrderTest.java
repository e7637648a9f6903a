package io.shardgate.bson;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.math.BigDecimal;
import java.math.MathContext;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.List;
import net.jqwik.api.Arbitraries;
import net.jqwik.api.Arbitrary;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.Provide;
import org.bson.BsonDecimal128;
import org.bson.BsonType;
import org.bson.types.Decimal128;
import org.junit.jupiter.api.Test;

class BsonOrderTest {
    @Test
    void everyPairOfSamplesComparesAsItsRungsDo() {
        assertThat(Samples.VALUES.stream().map(Element::type).distinct())
                .containsExactlyInAnyOrderElementsOf(EnumSet.complementOf(EnumSet.of(BsonType.END_OF_DOCUMENT)));
        for (int i = 0; i < Samples.LADDER.size(); i++) {
            for (int j = 0; j < Samples.LADDER.size(); j++) {
                for (Element a : Samples.LADDER.get(i)) {
                    for (Element b : Samples.LADDER.get(j)) {
                        assertThat(sign(a, b)).as("%s against %s", a, b).isEqualTo(Integer.signum(i - j));
                    }
                }
            }
        }
    }

    @Test
    void keysCompareByValueAlone() {
        assertThat(BsonOrder.compareKeys(Doc.of("a", 1, "b", 2), Doc.of("z", 1.0, "", 2L)))
                .isZero();
        assertThat(BsonOrder.compareKeys(Doc.of("z", 1, "b", 9), Doc.of("a", 2, "b", 0)))
                .isNegative();
        assertThat(BsonOrder.compareKeys(Doc.of("k", Doc.of("z", 1)), Doc.of("k", Doc.of("a", 2))))
                .isPositive();
    }

    @Test
    void aDecimalWithAnOversizedCoefficientIsZero() {
        assertThat(List.of(0x3041FFFFFFFFFFFFL, 0x6C10000000000000L))
                .allSatisfy(high -> assertThat(sign(decimal(Decimal128.fromIEEE754BIDEncoding(high, 1)), Element.of(0)))
                        .isZero());
    }

    @Property(seed = "7", tries = 300)
    void theOrderIsTotal(@ForAll("lists") List<Element> values) {
        List<Element> sorted = values.stream().sorted(BsonOrder::compare).toList();
        for (int i = 0; i < sorted.size(); i++) {
            for (Element later : sorted.subList(i, sorted.size())) {
                assertThat(sign(sorted.get(i), later)).isNotPositive().isEqualTo(-sign(later, sorted.get(i)));
            }
        }
    }

    @Property(seed = "8")
    void numbersCompareByExactValue(@ForAll long whole, @ForAll int step, @ForAll boolean near) {
        double other = near ? (double) whole : whole + step / 4.0;
        BigDecimal rounded = new BigDecimal(other, MathContext.DECIMAL128);
        assertThat(sign(Element.of(whole), Element.of(other)))
                .isEqualTo(BigDecimal.valueOf(whole).compareTo(new BigDecimal(other)));
        assertThat(sign(decimal(new Decimal128(rounded)), Element.of(whole)))
                .isEqualTo(rounded.compareTo(BigDecimal.valueOf(whole)));
    }

    @Property(seed = "9")
    void stringsCompareByTheirUtf8Bytes(@ForAll String a, @ForAll String b) {
        assertThat(sign(Element.of(a), Element.of(b)))
                .isEqualTo(Integer.signum(Arrays.compareUnsigned(a.getBytes(UTF_8), b.getBytes(UTF_8))));
    }

    @Provide
    Arbitrary<List<Element>> lists() {
        Arbitrary<Element> sample = Arbitraries.of(Samples.VALUES);
        return Arbitraries.oneOf(
                        sample,
                        sample.list().ofMaxSize(2).map(Element::of),
                        sample.flatMap(value -> Arbitraries.of("a", "b").map(name -> Element.of(Doc.of(name, value)))))
                .list()
                .ofMaxSize(20);
    }

    private static Element decimal(Decimal128 value) {
        return Element.of(new BsonDecimal128(value));
    }

    private static int sign(Element a, Element b) {
        return Integer.signum(BsonOrder.compare(a, b));
    }
}
