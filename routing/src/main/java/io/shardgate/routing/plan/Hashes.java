package io.shardgate.routing.plan;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Element;
import io.shardgate.bson.Numbers;
import io.shardgate.routing.plan.ValueSet.Interval;
import io.shardgate.shardmap.KeyHash;
import java.math.BigDecimal;
import java.math.MathContext;
import java.util.ArrayList;
import java.util.List;
import org.bson.BsonDecimal128;
import org.bson.BsonType;
import org.bson.types.Decimal128;
import org.jspecify.annotations.Nullable;

/**
 * The hashes that a set of values may be stored under. Equal values hash alike, with one exception: the hash truncates
 * a double but rounds a decimal, so the two forms of 1.5 hash apart, as do those of 2^63.
 */
final class Hashes {
    private Hashes() {}

    static ValueSet of(ValueSet values) {
        List<ValueSet> hashes = new ArrayList<>();
        for (Interval interval : values.intervals()) {
            Element value = interval.low().value();
            if (!interval.isPoint() || (!value.isNumber() && isAmbiguous(value))) {
                return ValueSet.ALL;
            }
            hashes.add(hash(value));
            Element twin = twin(value);
            if (twin != null) {
                hashes.add(hash(twin));
            }
        }
        return ValueSet.union(hashes);
    }

    /** Whether a value that is equal to this one may have another hash. */
    static boolean isAmbiguous(Element value) {
        if (value.isNumber()) {
            Element twin = twin(value);
            return twin != null && KeyHash.of(twin) != KeyHash.of(value);
        }
        for (Element child : value.children()) {
            if (isAmbiguous(child)) {
                return true;
            }
        }
        // Its scope may hold such a number.
        return value.type() == BsonType.JAVASCRIPT_WITH_SCOPE;
    }

    /** The decimal that equals a double or the reverse; null if there is none, or it is sure to hash alike. */
    private static @Nullable Element twin(Element value) {
        Element nearest;
        if (value.type() == BsonType.DOUBLE && !hashesAsInteger(value.asDouble())) {
            BigDecimal rounded = new BigDecimal(value.asDouble(), MathContext.DECIMAL128);
            nearest = Element.of(new BsonDecimal128(new Decimal128(rounded)));
        } else if (value.type() == BsonType.DECIMAL128 && Numbers.magnitude(value) == 0) {
            nearest = Element.of(Numbers.exact(value).doubleValue());
        } else {
            return null;
        }
        return BsonOrder.compare(nearest, value) == 0 ? nearest : null;
    }

    private static boolean hashesAsInteger(double number) {
        return Double.isNaN(number) || (number == Math.rint(number) && number != 0x1p63);
    }

    private static ValueSet hash(Element value) {
        return ValueSet.of(Element.of(KeyHash.of(value)));
    }
}
