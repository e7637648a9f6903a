package io.shardgate.proxy.cli;

import io.shardgate.proxy.StartupException;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;

/**
 * One value in the config file, which knows where it stands, so that a complaint about it can say so.
 *
 * @param name its keys from the top, such as {@code users[0].name}
 */
record Setting(Path file, String name, int keyLine, int line, Value value) {
    sealed interface Value {}

    /** An absent value is the empty text. */
    record Scalar(String text) implements Value {}

    record Items(List<Setting> items) implements Value {}

    record Keys(Map<String, Setting> keys) implements Value {}

    private static final Scalar NOTHING = new Scalar("");

    Setting named(String other) {
        return new Setting(file, other, keyLine, line, value);
    }

    Map<String, Setting> keys(String complaint) {
        if (value instanceof Keys given) {
            return given.keys();
        }
        if (value.equals(NOTHING)) {
            return Map.of();
        }
        throw problem(complaint);
    }

    /** Refuses any key but these. */
    Setting section(List<String> known) {
        keys(name + " takes indented 'key: value' lines, with the keys " + String.join(", ", known))
                .forEach((key, setting) -> {
                    if (!known.contains(key)) {
                        throw setting.keyProblem("unknown key " + Text.quote(key)
                                + (name.isEmpty() ? "" : " in " + name) + "; "
                                + Spelling.nearest(key, known)
                                        .map(meant -> "did you mean '" + meant + "'?")
                                        .orElse("the keys are " + String.join(", ", known)));
                    }
                });
        return this;
    }

    Optional<Setting> get(String key) {
        return value instanceof Keys given ? Optional.ofNullable(given.keys().get(key)) : Optional.empty();
    }

    Setting require(String key, String example) {
        return get(key).orElseThrow(() -> keyProblem(name + " needs a line such as '" + key + ": " + example + "'"));
    }

    List<Setting> items(String complaint) {
        if (value instanceof Items given) {
            return given.items();
        }
        if (value.equals(NOTHING)) {
            return List.of();
        }
        throw problem(complaint);
    }

    String text(String example) {
        if (value instanceof Scalar given && !given.equals(NOTHING)) {
            return given.text();
        }
        throw problem(name + " needs a single value, such as " + example);
    }

    boolean flag() {
        String text = text("true");
        return switch (text.toLowerCase(Locale.ROOT)) {
            case "true", "yes", "on" -> true;
            case "false", "no", "off" -> false;
            default -> throw problem(name + " is " + Text.quote(text) + "; use true or false");
        };
    }

    /** A relative path starts at the config file's directory. */
    Path path() {
        try {
            return file.toAbsolutePath().resolveSibling(text("a file's path"));
        } catch (InvalidPathException e) {
            throw problem(name + " is not a valid path: " + e.getReason());
        }
    }

    StartupException problem(String message) {
        return new StartupException(file + ":" + line + ": " + message);
    }

    StartupException keyProblem(String message) {
        return new StartupException(file + ":" + keyLine + ": " + message);
    }
}
