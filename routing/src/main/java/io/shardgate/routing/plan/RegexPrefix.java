package io.shardgate.routing.plan;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Element;
import io.shardgate.routing.plan.ValueSet.Cut;
import java.util.List;
import org.bson.BsonType;

/** The strings that an anchored regular expression can match, by the literal text that it begins with. */
final class RegexPrefix {
    private static final String SPECIAL = "\\^$.[]()?*+{}";

    /** What can make the character before it optional. A quantifier reaches back over a comment or an empty quote. */
    private static final List<String> LOOSENERS = List.of("?", "*", "+", "{", "(?", "\\Q", "\\E");

    /** From here up, adding one to a char does not give the next string in UTF-8's order. */
    private static final char FIRST_UNSAFE = Character.MIN_SURROGATE - 1;

    private RegexPrefix() {}

    /** Takes a regex, or its pattern as a string. */
    static ValueSet strings(Element regex) {
        String prefix = prefix(regex.isString() ? regex.asString() : patternWithoutFlags(regex));
        if (prefix.isEmpty()) {
            return Brackets.of(BsonType.STRING);
        }
        int last = prefix.length() - 1;
        String next = prefix.substring(0, last) + (char) (prefix.charAt(last) + 1);
        return ValueSet.between(Cut.below(Element.of(prefix)), Cut.below(Element.of(next)));
    }

    /** The pattern, or the empty one, which matches anything, if there are flags. */
    private static String patternWithoutFlags(Element regex) {
        String text = UTF_8.decode(regex.valueBytes()).toString();
        int end = text.indexOf(0);
        return end == text.length() - 2 ? text.substring(0, end) : "";
    }

    private static String prefix(String pattern) {
        if (!pattern.startsWith("^") || pattern.contains("|")) {
            return "";
        }
        StringBuilder prefix = new StringBuilder();
        int at = 1;
        while (at < pattern.length()) {
            char next = pattern.charAt(at);
            if (next == '\\' && at + 1 < pattern.length() && isPunctuation(pattern.charAt(at + 1))) {
                next = pattern.charAt(++at);
            } else if (next >= FIRST_UNSAFE || SPECIAL.indexOf(next) >= 0) {
                break;
            }
            prefix.append(next);
            at++;
        }
        boolean lastIsOptional = LOOSENERS.stream().anyMatch(pattern.substring(at)::startsWith);
        return prefix.substring(0, Math.max(0, prefix.length() - (lastIsOptional ? 1 : 0)));
    }

    private static boolean isPunctuation(char character) {
        return character < 128 && !Character.isLetterOrDigit(character);
    }
}
