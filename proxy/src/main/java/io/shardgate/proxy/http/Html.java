package io.shardgate.proxy.http;

import java.util.Arrays;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** A piece of markup. Whatever is put into one is escaped, unless it is markup itself. */
final class Html {
    static final Html NOTHING = new Html("");
    static final int LONGEST_TEXT = 300;

    private final String markup;

    private Html(String markup) {
        this.markup = markup;
    }

    /** The template must be the program's own. Each {@code %s} stands in an element's text or a quoted attribute. */
    static Html of(String template, Object... values) {
        return new Html(template.formatted(Arrays.stream(values)
                .map(value -> value instanceof Html html ? html.markup : escape(value.toString()))
                .toArray()));
    }

    /** For the program's own text, such as a style sheet, in which a percent sign is only that. */
    static Html verbatim(String markup) {
        return new Html(markup);
    }

    static Html join(Stream<Html> pieces) {
        return new Html(pieces.map(piece -> piece.markup).collect(Collectors.joining()));
    }

    /** Invisible characters are spelled out, as they could reorder the line or make two names look alike. */
    private static String escape(String text) {
        StringBuilder escaped = new StringBuilder();
        text.codePoints().limit(LONGEST_TEXT).forEach(point -> {
            switch (point) {
                case '&', '<', '>', '"', '\'' ->
                    escaped.append("&#").append(point).append(';');
                default -> {
                    if (Character.isISOControl(point) || Character.getType(point) == Character.FORMAT) {
                        escaped.append("\\u%04x".formatted(point));
                    } else {
                        escaped.appendCodePoint(point);
                    }
                }
            }
        });
        return escaped + (text.codePointCount(0, text.length()) > LONGEST_TEXT ? "…" : "");
    }

    @Override
    public String toString() {
        return markup;
    }
}
