package io.shardgate.proxy.cli;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.dataformat.yaml.YAMLFactory;
import com.fasterxml.jackson.dataformat.yaml.YAMLParser;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.dev.FileErrors;
import io.shardgate.shardmap.TextFiles;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.yaml.snakeyaml.error.MarkedYAMLException;
import org.yaml.snakeyaml.reader.ReaderException;
import org.yaml.snakeyaml.scanner.ScannerException;

/** Reads a YAML file token by token, so that every complaint has a line and none quotes a password. */
final class YamlReader {
    private static final int DEEPEST = 16;

    private final Path file;
    private final YAMLParser parser;

    private YamlReader(Path file, YAMLParser parser) {
        this.file = file;
        this.parser = parser;
    }

    static Setting read(Path file) {
        String text;
        try {
            text = TextFiles.read(file);
        } catch (IOException e) {
            throw new StartupException(
                    "cannot read the config " + Text.quote(file.toString()) + ": " + FileErrors.reason(e), e);
        }
        try (YAMLParser parser = new YAMLFactory().createParser(text)) {
            return new YamlReader(file, parser).document();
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

    private Setting document() throws IOException {
        parser.nextToken();
        Setting root = current("", line(), 0);
        while (parser.nextToken() != null) {
            if (!isEmptyValue()) {
                throw problem("a second document begins here; remove the '---' before it");
            }
        }
        return root;
    }

    private Setting current(String name, int keyLine, int depth) throws IOException {
        int line = line();
        if (parser.isCurrentAlias()) {
            // Jackson would hand over the alias's name as if it were the value.
            throw problem("this is a YAML alias; write the value itself");
        }
        if (depth > DEEPEST) {
            throw problem("no setting is nested this deeply; check the indentation and the brackets");
        }
        Setting.Value value;
        if (parser.currentToken() == JsonToken.START_OBJECT) {
            value = new Setting.Keys(keys(name, depth));
        } else if (parser.currentToken() == JsonToken.START_ARRAY) {
            List<Setting> items = new ArrayList<>();
            while (parser.nextToken() != JsonToken.END_ARRAY) {
                items.add(current(name + "[" + items.size() + "]", line(), depth + 1));
            }
            value = new Setting.Items(items);
        } else {
            value = new Setting.Scalar(isEmptyValue() ? "" : parser.getText().strip());
        }
        return new Setting(file, name, keyLine, line, value);
    }

    private Map<String, Setting> keys(String parent, int depth) throws IOException {
        Map<String, Setting> keys = new LinkedHashMap<>();
        while (parser.nextToken() == JsonToken.FIELD_NAME) {
            String key = parser.currentName();
            int line = line();
            Setting earlier = keys.get(key);
            if (earlier != null) {
                throw problem(
                        Text.quote(key) + " is already set on line " + earlier.keyLine() + "; keep one of the two");
            }
            parser.nextToken();
            keys.put(key, current(parent.isEmpty() ? key : parent + "." + key, line, depth + 1));
        }
        return keys;
    }

    private boolean isEmptyValue() throws IOException {
        JsonToken token = parser.currentToken();
        return token == null
                || token == JsonToken.VALUE_NULL
                || (token == JsonToken.VALUE_STRING && parser.getText().isBlank());
    }

    private int line() {
        return parser.currentTokenLocation().getLineNr();
    }

    private StartupException problem(String message) {
        return new StartupException(file + ":" + line() + ": " + message);
    }
}
