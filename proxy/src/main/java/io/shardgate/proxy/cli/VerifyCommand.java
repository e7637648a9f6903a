package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;

import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.inspect.Verifier;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** {@code shardgate verify}. */
@Command(
        name = "verify",
        description = "Read every shard, and report misplaced documents, duplicate ids and indexes that differ.",
        exitCodeListHeading = "%nExit status:%n",
        exitCodeList = {"0:No fault.", "1:It could not finish.", "2:The command line is wrong.", "3:It found faults."})
final class VerifyCommand implements Callable<Integer> {
    private static final int FAULTS = 3;
    private static final Duration PATIENCE = Duration.ofSeconds(30);

    @Spec
    private @Nullable CommandSpec spec;

    @Mixin
    private ClusterOptions options = new ClusterOptions();

    @Parameters(paramLabel = "NAMESPACE", description = "A database, or a database.collection. Without any, all.")
    private List<String> namespaces = new ArrayList<>();

    @Override
    public Integer call() {
        CommandLine command = requireNonNull(spec).commandLine();
        List<Scope> scopes = namespaces.isEmpty()
                ? List.of(Scope.CLUSTER)
                : namespaces.stream().map(name -> scopeOf(command, name)).toList();
        VerifyOutput output = new VerifyOutput(command.getOut(), command.getErr(), isTerminal(), System::nanoTime);
        try {
            options.inspect(command, inspection -> new Verifier(inspection, output, PATIENCE).run(scopes));
        } catch (StartupException e) {
            output.gaveUp(String.valueOf(e.getMessage()));
        }
        output.finish();
        if (!output.isComplete()) {
            return CommandLine.ExitCode.SOFTWARE;
        }
        return output.hasFaults() ? FAULTS : CommandLine.ExitCode.OK;
    }

    /** The method that later Javas have for this is not in 17. */
    @SuppressWarnings("SystemConsoleNull")
    private static boolean isTerminal() {
        return System.console() != null && !"dumb".equals(System.getenv("TERM"));
    }

    private static Scope scopeOf(CommandLine command, String name) {
        if (name.isEmpty()
                || name.indexOf('.') == 0
                || (name.indexOf('.') == name.length() - 1)
                || Text.mayHoldPassword(name.split("\\.", 2)[0])) {
            throw new ParameterException(
                    command, Text.quote(name) + " is neither a database nor a database.collection");
        }
        return name.contains(".") ? Scope.of(Namespace.parse(name)) : Scope.ofDatabase(name);
    }
}
