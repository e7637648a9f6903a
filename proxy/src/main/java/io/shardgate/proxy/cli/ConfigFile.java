package io.shardgate.proxy.cli;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.dataformat.yaml.YAMLFactory;
import com.fasterxml.jackson.dataformat.yaml.YAMLParser;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.dev.FileErrors;
import io.shardgate.shardmap.TextFiles;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import org.yaml.snakeyaml.error.MarkedYAMLException;
import org.yaml.snakeyaml.reader.ReaderException;
import org.yaml.snakeyaml.scanner.ScannerException;

/** Reads the YAML config token by token, so that every complaint has a line and none quotes a password. */
final class ConfigFile {
    private static final List<String> KEYS = List.of("listen", "http", "map", "shards", "enableTestCommands");

    private final Path file;
    private final YAMLParser parser;

    private ConfigFile(Path file, YAMLParser parser) {
        this.file = file;
        this.parser = parser;
    }

    static Config read(Path file) {
        String text;
        try {
            text = TextFiles.read(file);
        } catch (IOException e) {
            throw new StartupException(
                    "cannot read the config " + Text.quote(file.toString()) + ": " + FileErrors.reason(e), e);
        }
        try (YAMLParser parser = new YAMLFactory().createParser(text)) {
            return new ConfigFile(file, parser).document();
        } catch (IOException e) {
            throw malformed(file, text, e);
        }
    }

    /** The parser's exception is left out as a cause, because its message shows the line. */
    private static StartupException malformed(Path file, String text, IOException error) {
        long line = 1;
        String problem = "check the indentation, and put values with special characters in quotes";
        if (error.getCause() instanceof MarkedYAMLException marked && marked.getProblemMark() != null) {
            // What was left open, such as a quote or a key, is noticed only further down.
            boolean leftOpen = marked instanceof ScannerException && marked.getContextMark() != null;
            line = (leftOpen ? marked.getContextMark() : marked.getProblemMark()).getLine() + 1L;
            problem = marked.getProblem() + "; " + problem;
        } else if (error.getCause() instanceof ReaderException unreadable) {
            int index = Math.max(0, text.indexOf(unreadable.getCodePoint()));
            line = text.substring(0, index + 1).lines().count();
            problem = String.format("remove the character U+%04X", unreadable.getCodePoint());
        } else if (error instanceof JsonProcessingException located && located.getLocation() != null) {
            line = located.getLocation().getLineNr();
        }
        return new StartupException(file + ":" + line + ": not valid YAML: " + problem);
    }

    private Config document() throws IOException {
        parser.nextToken();
        Config config = parser.currentToken() == null || isEmptyValue() ? Config.EMPTY : settings();
        while (parser.nextToken() != null) {
            if (!isEmptyValue()) {
                throw problem("a second document begins here; remove the '---' before it");
            }
        }
        return config;
    }

    private Config settings() throws IOException {
        if (parser.currentToken() != JsonToken.START_OBJECT) {
            throw problem("expected 'key: value' lines, such as 'listen: " + Addresses.DEFAULT_LISTEN + "'");
        }
        InetSocketAddress listen = null;
        InetSocketAddress http = null;
        String map = null;
        Map<String, String> shards = Map.of();
        boolean enableTestCommands = false;
        Map<String, Integer> seen = new HashMap<>();
        while (parser.nextToken() == JsonToken.FIELD_NAME) {
            String key = uniqueKey(seen);
            switch (key) {
                case "listen" -> listen = address(key, Addresses.DEFAULT_LISTEN);
                case "http" -> http = address(key, Addresses.DEFAULT_HTTP);
                case "map" -> map = value(key, "file:DIR");
                case "shards" -> shards = shards();
                case "enableTestCommands" -> enableTestCommands = flag(key);
                default -> throw problem("unknown key " + Text.quote(key) + "; " + suggestion(key));
            }
        }
        return new Config(listen, http, map, shards, enableTestCommands);
    }

    private Map<String, String> shards() throws IOException {
        Map<String, String> shards = new LinkedHashMap<>();
        if (parser.nextToken() != JsonToken.START_OBJECT) {
            if (isEmptyValue()) {
                return shards;
            }
            throw problem("shards takes one indented 'NAME: mongodb://HOST:PORT' line for each shard, with no dashes");
        }
        Map<String, Integer> seen = new HashMap<>();
        while (parser.nextToken() == JsonToken.FIELD_NAME) {
            String name = uniqueKey(seen);
            String uri = value("shard " + Text.quote(name), "mongodb://HOST:PORT");
            Optional<String> problem = ShardEntries.problem(name, uri);
            if (problem.isPresent()) {
                throw problem(problem.get());
            }
            shards.put(name, uri);
        }
        return shards;
    }

    private String uniqueKey(Map<String, Integer> seen) throws IOException {
        String key = parser.currentName();
        Integer earlier = seen.put(key, line());
        if (earlier != null) {
            throw problem(Text.quote(key) + " is already set on line " + earlier + "; keep one of the two");
        }
        return key;
    }

    private InetSocketAddress address(String key, String example) throws IOException {
        String text = value(key, example);
        try {
            return Addresses.parse(text);
        } catch (IllegalArgumentException e) {
            throw problem(key + ": " + e.getMessage());
        }
    }

    private boolean flag(String key) throws IOException {
        String text = value(key, "true");
        return switch (text.toLowerCase(Locale.ROOT)) {
            case "true", "yes", "on" -> true;
            case "false", "no", "off" -> false;
            default -> throw problem(key + " is " + Text.quote(text) + "; use true or false");
        };
    }

    private String value(String what, String example) throws IOException {
        JsonToken token = parser.nextToken();
        if (parser.isCurrentAlias()) {
            // Jackson would hand over the alias's name as if it were the value.
            throw problem(what + " is a YAML alias; write the value itself");
        }
        if (token == null || !token.isScalarValue() || isEmptyValue()) {
            throw problem(what + " needs a single value, such as " + example);
        }
        return parser.getText().strip();
    }

    private boolean isEmptyValue() throws IOException {
        JsonToken token = parser.currentToken();
        return token == JsonToken.VALUE_NULL
                || (token == JsonToken.VALUE_STRING && parser.getText().isBlank());
    }

    private static String suggestion(String key) {
        String typed = key.toLowerCase(Locale.ROOT).replaceAll("[-_\\s]", "");
        return KEYS.stream()
                .filter(known -> distance(typed, known.toLowerCase(Locale.ROOT)) <= 2)
                .findFirst()
                .map(known -> "did you mean '" + known + "'?")
                .orElse("the keys are " + String.join(", ", KEYS));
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

    private int line() {
        return parser.currentTokenLocation().getLineNr();
    }

    private StartupException problem(String message) {
        return new StartupException(file + ":" + line() + ": " + message);
    }
}
