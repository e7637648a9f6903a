package io.shardgate.bson;

import java.math.BigDecimal;
import java.math.BigInteger;
import java.math.RoundingMode;
import java.nio.ByteBuffer;
import org.bson.BsonType;
import org.bson.types.Decimal128;

/** The exact values of BSON's four number types. */
public final class Numbers {
    private static final BigInteger LARGEST_COEFFICIENT = BigInteger.TEN.pow(34).subtract(BigInteger.ONE);
    private static final BigDecimal LOWEST_LONG = BigDecimal.valueOf(Long.MIN_VALUE);
    private static final BigDecimal HIGHEST_LONG = BigDecimal.valueOf(Long.MAX_VALUE);
    private static final int EXPONENT_BIAS = 6176;

    private Numbers() {}

    /** By exact value, with NaN lowest and equal to itself. */
    static int compare(Element a, Element b) {
        if (isInteger(a) && isInteger(b)) {
            return Long.compare(a.asLong(), b.asLong());
        }
        int byClass = Integer.compare(magnitude(a), magnitude(b));
        if (byClass != 0 || magnitude(a) != 0) {
            return byClass;
        }
        if (fitsDouble(a) && fitsDouble(b)) {
            // Adding zero makes -0.0 equal to 0.0.
            return Double.compare(a.asDouble() + 0.0, b.asDouble() + 0.0);
        }
        return exact(a).compareTo(exact(b));
    }

    /** -2 for NaN, -1 and 1 for the infinities, 0 for a finite number. */
    public static int magnitude(Element number) {
        if (number.type() == BsonType.DECIMAL128) {
            Decimal128 decimal = number.asDecimal();
            if (decimal.isFinite()) {
                return 0;
            }
            return decimal.isNaN() ? -2 : decimal.isNegative() ? -1 : 1;
        }
        double value = number.asDouble();
        if (Double.isFinite(value)) {
            return 0;
        }
        return Double.isNaN(value) ? -2 : value < 0 ? -1 : 1;
    }

    /** The value of a finite number. */
    public static BigDecimal exact(Element number) {
        return switch (number.type()) {
            case DOUBLE -> new BigDecimal(number.asDouble());
            case DECIMAL128 -> exact(number.asDecimal());
            default -> BigDecimal.valueOf(number.asLong());
        };
    }

    /** The number rounded, and clamped to a long's range; NaN is zero. */
    public static long toLong(Element number, RoundingMode rounding) {
        if (magnitude(number) != 0) {
            return (long) number.asDouble();
        }
        return exact(number)
                .max(LOWEST_LONG)
                .min(HIGHEST_LONG)
                .setScale(0, rounding)
                .longValue();
    }

    // The library throws on negative zero, and IEEE 754 reads an oversized coefficient as zero.
    private static BigDecimal exact(Decimal128 decimal) {
        long high = decimal.getHigh();
        BigInteger coefficient = new BigInteger(
                1,
                ByteBuffer.allocate(16)
                        .putLong(high & ((1L << 49) - 1))
                        .putLong(decimal.getLow())
                        .array());
        if ((high >>> 61 & 3) == 3 || coefficient.compareTo(LARGEST_COEFFICIENT) > 0) {
            return BigDecimal.ZERO;
        }
        int exponent = (int) (high >>> 49 & 0x3FFF) - EXPONENT_BIAS;
        return new BigDecimal(high < 0 ? coefficient.negate() : coefficient, -exponent);
    }

    private static boolean isInteger(Element number) {
        return number.type() == BsonType.INT32 || number.type() == BsonType.INT64;
    }

    private static boolean fitsDouble(Element number) {
        return number.type() == BsonType.INT32 || number.type() == BsonType.DOUBLE;
    }
}
