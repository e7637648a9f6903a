package io.shardgate.routing.command;

import java.util.Set;

/** Long lists of names, written as one text. */
public final class Words {
    private Words() {}

    /** The names are separated by single spaces. */
    public static Set<String> words(String text) {
        return Set.of(text.split(" ", -1));
    }
}
