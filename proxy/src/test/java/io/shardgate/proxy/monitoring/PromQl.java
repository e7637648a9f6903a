package io.shardgate.proxy.monitoring;

import java.util.List;
import java.util.regex.Pattern;

/** Finds the names in a query. It knows only as much of the language as the shipped queries use. */
final class PromQl {
    private static final Pattern SELECTOR = Pattern.compile("\\b(shardgate_\\w+|up)\\b(?:\\{([^}]*)})?");

    record Selector(String metric, String matchers) {
        List<String> labels() {
            return find("(\\w+)(?:=~|!~|!=|=)\"", matchers);
        }
    }

    private PromQl() {}

    static List<Selector> selectors(String text) {
        return SELECTOR.matcher(text)
                .results()
                .map(match -> new Selector(match.group(1), match.group(2) == null ? "" : match.group(2)))
                .toList();
    }

    /** The labels that it groups or joins by. */
    static List<String> groupingLabels(String expression) {
        return find("\\b(?:by|without|on|ignoring|group_left|group_right) ?\\(([^)]*)\\)", expression).stream()
                .flatMap(list -> find("(\\w+)", list).stream())
                .toList();
    }

    /** The labels in a legend's or an annotation's template. */
    static List<String> templateLabels(String template) {
        return find("\\{\\{ *(?:\\$labels\\.)?(\\w+)", template);
    }

    /** The first group of each match. */
    static List<String> find(String regex, String text) {
        return Pattern.compile(regex)
                .matcher(text)
                .results()
                .map(match -> match.group(1))
                .toList();
    }
}
