package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ConfigCheckTest {
    private static final String ACCOUNT = "account: {name: router, passwordFile: secret}";

    private final StringWriter output = new StringWriter();

    @TempDir
    Path directory;

    private int check(String text, String... flags) throws IOException {
        Files.writeString(directory.resolve("secret"), "hunter2\n");
        Path file = Files.writeString(directory.resolve("c.yaml"), text.replace('~', '\n'));
        return run(Stream.concat(Stream.of("config", "check", "--config", file.toString()), Stream.of(flags))
                .toArray(String[]::new));
    }

    private int run(String... args) {
        return Main.commandLine(new Lifetime())
                .setOut(new PrintWriter(output))
                .setErr(new PrintWriter(output))
                .execute(args);
    }

    @Test
    void aValidConfigIsSummedUpAndNothingIsCreated() throws IOException {
        Path map = directory.resolve("map");
        String users = "~users: [{name: app, passwordFile: secret}]";
        assertThat(check("listen: 0.0.0.0:1~" + ACCOUNT + users, "--map=file:" + map))
                .isZero();
        assertThat(output.toString()).contains("valid", "0.0.0.0:1", "users: 1").doesNotContain("hunter2");
        assertThat(map).doesNotExist();
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            map: /srv/map                                            | file:DIR
            map: file:m~limits: {cursor: 1}                          | c.yaml:2: unknown key
            map: file:m~ACCOUNT~users: [{name: a, passwordFile: absent}] | absent
            map: file:m~tls: {certificate: secret, key: secret}      | secret
            map: file:m~listen: 0.0.0.0:1                            | --allow-unauthenticated
            """)
    void whatWouldStopTheStartFailsTheCheck(String text, String message) throws IOException {
        assertThat(check(text.replace("ACCOUNT", ACCOUNT))).isOne();
        assertThat(output.toString()).hasLineCount(1).contains(message).doesNotContain("hunter2", "Exception");
    }

    @Test
    void anOpenPortTakesTheFlagOrTheKey() throws IOException {
        String open = "map: file:m~listen: 0.0.0.0:1";
        assertThat(check(open, "--allow-unauthenticated")).isZero();
        assertThat(check(open + "~allowUnauthenticated: true")).isZero();
        assertThat(check(open + "~allowUnauthenticated: true", "--allow-unauthenticated=false"))
                .isOne();
    }

    @ParameterizedTest
    @CsvSource({"dev, --shards=1", "serve, --map=none"})
    void neitherCommandOpensAPortUnasked(String command, String flag) {
        assertThat(run(command, flag, "--listen=0.0.0.0:0")).isOne();
        assertThat(output.toString()).hasLineCount(1).contains("--allow-unauthenticated");
    }
}
