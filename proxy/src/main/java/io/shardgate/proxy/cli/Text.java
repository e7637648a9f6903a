package io.shardgate.proxy.cli;

import java.util.HexFormat;
import java.util.regex.Pattern;

/** Makes text from outside safe to print. */
final class Text {
    private static final Pattern CREDENTIALS = Pattern.compile("://|:.*@", Pattern.DOTALL);

    private Text() {}

    static boolean mayHoldPassword(String text) {
        return CREDENTIALS.matcher(text).find();
    }

    /** The text in quotes, unless it looks like a connection string that was put in the wrong place. */
    static String quote(String text) {
        return mayHoldPassword(text) ? "(a URI, not shown)" : "'" + text + "'";
    }

    /** Escapes whatever could start a new line, drive a terminal or reorder what it shows. */
    static String oneLine(String text) {
        StringBuilder line = new StringBuilder(text.length());
        for (int i = 0; i < text.length(); i++) {
            char c = text.charAt(i);
            switch (c) {
                case '\n' -> line.append("\\n");
                case '\r' -> line.append("\\r");
                case '\t' -> line.append("\\t");
                default -> line.append(isInvisible(c) ? "\\u" + HexFormat.of().toHexDigits(c) : c);
            }
        }
        return line.toString();
    }

    private static boolean isInvisible(char c) {
        int type = Character.getType(c);
        return type == Character.CONTROL
                || type == Character.FORMAT
                || type == Character.LINE_SEPARATOR
                || type == Character.PARAGRAPH_SEPARATOR;
    }
}
