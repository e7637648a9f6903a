package io.shardgate.routing.plan;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.plan.ValueSet.Cut;
import java.time.Instant;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonDbPointer;
import org.bson.BsonDocument;
import org.bson.BsonJavaScript;
import org.bson.BsonJavaScriptWithScope;
import org.bson.BsonRegularExpression;
import org.bson.BsonTimestamp;
import org.bson.BsonType;
import org.bson.types.ObjectId;

/** The stretch of MongoDB's order that each class of types takes up. */
final class Brackets {
    private static final ObjectId ZEROS = new ObjectId(new byte[12]);

    /** The lowest value of each class, in order. */
    private static final List<Element> LOWEST = Stream.of(
                    Element.MIN_KEY,
                    Element.UNDEFINED,
                    Element.NULL,
                    Double.NaN,
                    "",
                    Doc.EMPTY,
                    List.of(),
                    new byte[0],
                    ZEROS,
                    false,
                    Instant.ofEpochMilli(Long.MIN_VALUE),
                    new BsonTimestamp(0),
                    new BsonRegularExpression(""),
                    new BsonDbPointer("", ZEROS),
                    new BsonJavaScript(""),
                    new BsonJavaScriptWithScope("", new BsonDocument()),
                    Element.MAX_KEY)
            .map(Element::of)
            .toList();

    /** NaN is left out: it is neither below nor above any number in a filter. */
    private static final ValueSet NUMBERS = ValueSet.between(
            Cut.below(Element.of(Double.NEGATIVE_INFINITY)), Cut.above(Element.of(Double.POSITIVE_INFINITY)));

    private Brackets() {}

    /** The values that a filter's range with an operand of this type can reach. */
    static ValueSet of(BsonType type) {
        int rank = BsonOrder.rank(type);
        if (type == BsonType.MIN_KEY || type == BsonType.MAX_KEY) {
            return ValueSet.ALL;
        }
        if (rank == BsonOrder.rank(BsonType.DOUBLE)) {
            return NUMBERS;
        }
        int index = 0;
        while (BsonOrder.rank(LOWEST.get(index).type()) < rank) {
            index++;
        }
        return ValueSet.between(Cut.below(LOWEST.get(index)), Cut.below(LOWEST.get(index + 1)));
    }
}
