package io.shardgate.routing.plan;

import io.shardgate.bson.Element;
import io.shardgate.routing.plan.ValueSet.Cut;
import org.jspecify.annotations.Nullable;

/** The comparison operators that filters and expressions share. */
enum Comparison {
    EQ,
    LT,
    LTE,
    GT,
    GTE;

    static @Nullable Comparison named(String operator) {
        return switch (operator) {
            case "$eq" -> EQ;
            case "$lt" -> LT;
            case "$lte" -> LTE;
            case "$gt" -> GT;
            case "$gte" -> GTE;
            default -> null;
        };
    }

    /** The values that compare so with the operand, across all types and under the simple collation. */
    ValueSet with(Element operand) {
        return switch (this) {
            case EQ -> ValueSet.of(operand);
            case LT -> ValueSet.between(Cut.FIRST, Cut.below(operand));
            case LTE -> ValueSet.between(Cut.FIRST, Cut.above(operand));
            case GT -> ValueSet.between(Cut.above(operand), Cut.LAST);
            case GTE -> ValueSet.between(Cut.below(operand), Cut.LAST);
        };
    }

    boolean admitsEqual() {
        return this != LT && this != GT;
    }

    /** The same test with its operands swapped. */
    Comparison mirrored() {
        return switch (this) {
            case EQ -> EQ;
            case LT -> GT;
            case LTE -> GTE;
            case GT -> LT;
            case GTE -> LTE;
        };
    }
}
