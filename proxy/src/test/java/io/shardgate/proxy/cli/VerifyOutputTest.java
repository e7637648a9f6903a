package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.inspect.Findings.Kind;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class VerifyOutputTest {
    private final StringWriter out = new StringWriter();
    private final StringWriter err = new StringWriter();
    private final AtomicLong nanos = new AtomicLong();

    private VerifyOutput halfWay(boolean terminal) {
        VerifyOutput output = new VerifyOutput(new PrintWriter(out), new PrintWriter(err), terminal, nanos::get);
        output.expect(4000);
        output.read("db.c", 1000);
        nanos.addAndGet(Duration.ofSeconds(10).toNanos());
        output.read("db.c", 1000);
        return output;
    }

    @Test
    void aTerminalGetsABarThatIsWipedBeforeALine() {
        VerifyOutput output = halfWay(true);
        String bar = "[###############---------------] 50%, 2,000 of 4,000";
        assertThat(err.toString()).endsWith("\r" + bar).doesNotContain("\n");
        output.fault(Kind.INDEX, "x");
        assertThat(err.toString()).endsWith("\r" + " ".repeat(bar.length()) + "\r");
    }

    @Test
    void aPipeGetsPlainLinesNowAndThen() {
        halfWay(false).checked("db.c", 2000);
        assertThat(err.toString().lines())
                .containsExactly("reading db.c: 50%, 2,000 of 4,000", "read db.c: 2,000 documents");
    }

    @Test
    void eachKindIsCappedAndCountedAndStaysText() {
        VerifyOutput output = halfWay(false);
        for (int i = 0; i < 1500; i++) {
            output.fault(Kind.MISPLACED, "db.c " + i);
        }
        output.fault(Kind.DUPLICATE, "db.\u001b[2J\nc");
        output.gaveUp("why");
        output.finish();
        assertThat(output.isComplete()).isFalse();
        assertThat(out.toString())
                .hasLineCount(VerifyOutput.MOST_LISTED + 2)
                .contains(
                        "duplicate _id: db.\\u001b[2J\\nc",
                        "Unfinished.",
                        "1,500 misplaced documents (20 listed), 1 duplicate _id.");
    }

    @Test
    void badArgumentsAreRefusedAndAMissingMapIsNotCreated(@TempDir Path directory) {
        String map = "file:" + directory.resolve("typo");
        for (String command : new String[] {"status", "verify"}) {
            assertThat(Run.of(command).status()).isEqualTo(2);
            Run missing = Run.of(command, "--map", map);
            assertThat(missing.status()).isOne();
            assertThat(missing.err()).hasLineCount(1).contains("it is missing");
            assertThat(missing.out()).isEmpty();
        }
        for (String name : new String[] {"", ".c", "db."}) {
            assertThat(Run.of("verify", "--map", map, name).status()).isEqualTo(2);
        }
        assertThat(directory).isEmptyDirectory();
    }
}
