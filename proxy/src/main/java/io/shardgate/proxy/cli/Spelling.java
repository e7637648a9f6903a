package io.shardgate.proxy.cli;

import java.util.Collection;
import java.util.Comparator;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.IntStream;

/** Guesses which word was meant. */
final class Spelling {
    private Spelling() {}

    static Optional<String> nearest(String word, Collection<String> known) {
        String typed = word.toLowerCase(Locale.ROOT).replaceAll("[-_\\s]", "");
        return known.stream()
                .filter(each -> distance(typed, each.toLowerCase(Locale.ROOT)) <= 2
                        || (typed.length() >= 4 && each.toLowerCase(Locale.ROOT).startsWith(typed)))
                .min(Comparator.comparingInt(each -> distance(typed, each.toLowerCase(Locale.ROOT))));
    }

    /** The fewest insertions, deletions and replacements that turn one word into the other. */
    private static int distance(String from, String to) {
        int[] row = IntStream.rangeClosed(0, to.length()).toArray();
        for (int i = 1; i <= from.length(); i++) {
            int[] above = row.clone();
            row[0] = i;
            for (int j = 1; j <= to.length(); j++) {
                int replaced = above[j - 1] + (from.charAt(i - 1) == to.charAt(j - 1) ? 0 : 1);
                row[j] = Math.min(replaced, Math.min(above[j], row[j - 1]) + 1);
            }
        }
        return row[to.length()];
    }
}
