package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.inspect.StatusText;
import io.shardgate.proxy.inspect.Survey;
import java.io.PrintWriter;
import java.util.HexFormat;
import java.util.List;
import org.bson.json.JsonMode;
import org.bson.json.JsonWriterSettings;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Spec;

/** {@code shardgate status}. It prints what it could read, and then fails if that was not every shard. */
@Command(name = "status", description = "Print the cluster: shards, routers, collections and moves.")
final class StatusCommand implements Runnable {
    private static final JsonWriterSettings JSON = JsonWriterSettings.builder()
            .outputMode(JsonMode.RELAXED)
            .indent(true)
            .build();

    @Spec
    private @Nullable CommandSpec spec;

    @Mixin
    private ClusterOptions options = new ClusterOptions();

    @Option(names = "--json", description = "Print one JSON object, with every range.")
    private boolean json;

    @Override
    public void run() {
        CommandLine command = requireNonNull(spec).commandLine();
        options.inspect(command, inspection -> print(command.getOut(), Survey.of(inspection)));
    }

    private void print(PrintWriter out, Doc survey) {
        if (json) {
            out.println(inAscii(survey.toBson().toJson(JSON)));
        } else {
            StatusText.of(survey).forEach(line -> out.println(Text.oneLine(line)));
        }
        out.flush();
        List<String> problems = survey.docs("shards").stream()
                .filter(shard -> !shard.require("problem").isNull())
                .map(shard -> shard.string("problem"))
                .toList();
        if (!problems.isEmpty()) {
            throw new StartupException(String.join("; ", problems));
        }
    }

    /** The locale's encoding may lack the letters of a name or a bound. */
    private static String inAscii(String json) {
        StringBuilder ascii = new StringBuilder(json.length());
        for (int i = 0; i < json.length(); i++) {
            char c = json.charAt(i);
            if (c < 0x7f) {
                ascii.append(c);
            } else {
                ascii.append("\\u").append(HexFormat.of().toHexDigits(c));
            }
        }
        return ascii.toString();
    }
}
