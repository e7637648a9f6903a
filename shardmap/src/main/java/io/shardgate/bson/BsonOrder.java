package io.shardgate.bson;

import java.util.Iterator;
import org.bson.BsonType;

/** MongoDB's order of values under the simple collation: by class of type first, then by value. */
public final class BsonOrder {
    private BsonOrder() {}

    /** The type's place in the order. Types that compare with each other, such as all numbers, share one. */
    public static int rank(BsonType type) {
        return switch (type) {
            case MIN_KEY -> -1;
            case END_OF_DOCUMENT, UNDEFINED -> 0;
            case NULL -> 5;
            case INT32, INT64, DOUBLE, DECIMAL128 -> 10;
            case STRING, SYMBOL -> 15;
            case DOCUMENT -> 20;
            case ARRAY -> 25;
            case BINARY -> 30;
            case OBJECT_ID -> 35;
            case BOOLEAN -> 40;
            case DATE_TIME -> 45;
            case TIMESTAMP -> 47;
            case REGULAR_EXPRESSION -> 50;
            case DB_POINTER -> 55;
            case JAVASCRIPT -> 60;
            case JAVASCRIPT_WITH_SCOPE -> 65;
            case MAX_KEY -> 127;
        };
    }

    /** Compares two values, whatever their names. */
    public static int compare(Element a, Element b) {
        int byRank = Integer.compare(rank(a.type()), rank(b.type()));
        if (byRank != 0) {
            return byRank;
        }
        int x = a.valueOffset();
        int y = b.valueOffset();
        return switch (a.type()) {
            case MIN_KEY, MAX_KEY, NULL, UNDEFINED, END_OF_DOCUMENT -> 0;
            case INT32, INT64, DOUBLE, DECIMAL128 -> Numbers.compare(a, b);
            case STRING, SYMBOL, JAVASCRIPT -> bytes(a, x + 4, a.end() - 1, b, y + 4, b.end() - 1);
            case DOCUMENT, ARRAY -> documents(a.children(), b.children(), true);
            case OBJECT_ID, BOOLEAN, REGULAR_EXPRESSION -> bytes(a, x, a.end(), b, y, b.end());
            case DATE_TIME -> Long.compare(a.buffer().getLong(x), b.buffer().getLong(y));
            case TIMESTAMP -> Long.compareUnsigned(a.asTimestamp(), b.asTimestamp());
            case BINARY, DB_POINTER -> {
                int byLength = Integer.compare(a.end() - x, b.end() - y);
                yield byLength != 0 ? byLength : bytes(a, x + 4, a.end(), b, y + 4, b.end());
            }
            case JAVASCRIPT_WITH_SCOPE -> {
                int scopeA = x + 8 + a.buffer().getInt(x + 4);
                int scopeB = y + 8 + b.buffer().getInt(y + 4);
                int byCode = bytes(a, x + 8, scopeA - 1, b, y + 8, scopeB - 1);
                yield byCode != 0 ? byCode : documents(new Doc(a.buffer(), scopeA), new Doc(b.buffer(), scopeB), true);
            }
        };
    }

    /** Compares two keys value by value, whatever their names. */
    public static int compareKeys(Doc a, Doc b) {
        return documents(a, b, false);
    }

    private static int documents(Doc a, Doc b, boolean withNames) {
        Iterator<Element> left = a.iterator();
        Iterator<Element> right = b.iterator();
        while (left.hasNext() && right.hasNext()) {
            Element x = left.next();
            Element y = right.next();
            int order = 0;
            if (withNames && rank(x.type()) == rank(y.type())) {
                order = bytes(x, x.start() + 1, x.valueOffset(), y, y.start() + 1, y.valueOffset());
            }
            if (order == 0) {
                order = compare(x, y);
            }
            if (order != 0) {
                return order;
            }
        }
        return Boolean.compare(left.hasNext(), right.hasNext());
    }

    private static int bytes(Element a, int fromA, int toA, Element b, int fromB, int toB) {
        int shared = Math.min(toA - fromA, toB - fromB);
        for (int i = 0; i < shared; i++) {
            int order =
                    Byte.compareUnsigned(a.buffer().get(fromA + i), b.buffer().get(fromB + i));
            if (order != 0) {
                return order;
            }
        }
        return Integer.compare(toA - fromA, toB - fromB);
    }
}
