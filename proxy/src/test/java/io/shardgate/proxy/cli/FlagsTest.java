package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.entry;

import io.shardgate.proxy.Settings;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine;

class FlagsTest {
    @TempDir
    Path directory;

    private static Settings serve(String... flags) {
        String[] args = Stream.concat(Stream.of("serve"), Stream.of(flags)).toArray(String[]::new);
        CommandLine serve = Main.commandLine(new Lifetime())
                .parseArgs(args)
                .subcommand()
                .commandSpec()
                .commandLine();
        return serve.<ServeCommand>getCommand().settings();
    }

    private static String refusal(String... args) {
        StringWriter out = new StringWriter();
        StringWriter err = new StringWriter();
        int status = Main.commandLine(new Lifetime())
                .setOut(new PrintWriter(out))
                .setErr(new PrintWriter(err))
                .execute(args);
        assertThat(status).isEqualTo(2);
        assertThat(out.toString()).isEmpty();
        assertThat(err.toString()).startsWith("shardgate: ").hasLineCount(1).doesNotContain("Exception");
        return err.toString();
    }

    @Test
    void defaultsAreOnLoopback() {
        assertThat(serve("--map", "any:thing at all"))
                .isEqualTo(new Settings(
                        new InetSocketAddress(InetAddress.getLoopbackAddress(), 27017),
                        new InetSocketAddress(InetAddress.getLoopbackAddress(), 9217),
                        "any:thing at all",
                        Map.of(),
                        false));
    }

    @Test
    void shardsKeepTheirOrderAndTheirWholeUri() {
        String uri = "mongodb://h1:1,h2:2/?replicaSet=z&w=majority";
        assertThat(serve("--map=file:m", "--shard", "z=" + uri, "--shard=a=mongodb://h3")
                        .shards())
                .containsExactly(entry("z", uri), entry("a", "mongodb://h3"));
    }

    @Test
    void flagsWinOverTheFile() throws IOException {
        String config = Files.writeString(directory.resolve("c.yaml"), """
                listen: 127.0.0.1:1
                http: 127.0.0.1:2
                map: file:old
                shards: {b: "mongodb://b", a: "mongodb://old"}
                enableTestCommands: true
                """).toString();
        Settings settings = serve(
                "--config",
                config,
                "--listen=[::1]:3",
                "--map=file:new",
                "--shard=c=mongodb://c",
                "--shard=a=mongodb://new");
        assertThat(settings.listen()).isEqualTo(Addresses.parse("[::1]:3"));
        assertThat(settings.http().getPort()).isEqualTo(2);
        assertThat(settings.map()).isEqualTo("file:new");
        assertThat(settings.shards())
                .containsExactly(entry("b", "mongodb://b"), entry("a", "mongodb://new"), entry("c", "mongodb://c"));
        assertThat(settings.enableTestCommands()).isTrue();
        assertThat(serve("--config", config, "--enable-test-commands=false").enableTestCommands())
                .isFalse();
        assertThat(serve("--map=file:m", "--enable-test-commands").enableTestCommands())
                .isTrue();
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            serv                                              | did you mean serve
            serve                                             | serve needs a map
            serve --map=                                      | serve needs a map
            serve --lisen 127.0.0.1:0                         | unknown option '--lisen'; did you mean --listen
            serve --listen 27017                              | '27017' is not HOST:PORT
            serve --listen ::1:27017                          | is not HOST:PORT
            serve --http 127.0.0.1:65536                      | port 65536 is too high
            serve --map                                       | '--map'
            serve --map a --map b                             | only once
            serve --shard a                                   | NAME=MONGODB_URI
            serve --shard a=                                  | shard a needs a connection string
            serve --shard a/b=mongodb://h                     | 'a/b' is not a shard name
            serve --shard a=mongodb://h --shard a=mongodb://i | names a twice
            dev --shards 0                                    | from 1 to 32
            dev --shards many                                 | 'many'
            dev --dir=                                        | --dir is empty
            dev --map file:m                                  | unknown option '--map'
            """)
    void aWrongCommandLineGetsOneLine(String args, String message) {
        assertThat(refusal(args.split(" ", -1))).contains(message);
    }

    @Test
    void securityIsReadAgainEachTimeItIsAskedFor() throws IOException {
        String account = "account: {name: router, passwordEnv: R}\n";
        Path file = Files.writeString(directory.resolve("c.yaml"), account + "users: [{name: old, passwordEnv: O}]");
        Settings settings = serve("--config", file.toString(), "--map=file:m");
        assertThat(settings.security().get().users().get(0).name()).isEqualTo("old");
        Files.writeString(file, account + "users: [{name: app, passwordEnv: A}]");
        assertThat(settings.security().get().users().get(0).name()).isEqualTo("app");
    }

    @Test
    void aCommandIsRequired() {
        assertThat(refusal()).contains("dev or serve");
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "URI",
                "serve URI",
                "serve --shard URI",
                "serve --shard a URI",
                "serve --shards a=URI",
                "serve --shards=a=URI",
                "serve --shard a=URI --shard a=URI",
                "serve --shard a=URI b=URI",
                "serve --shard =URI",
                "serve --shard a=xURI",
                "serve --listen URI",
                "serve --http=URI",
                "serve --map --shard=a=URI",
                "serve --enable-test-commands=URI",
                "dev --shards a=URI",
                "dev --shards=a=URI",
                "dev --shard=a=URI"
            })
    void aMisplacedUriIsNotEchoed(String args) {
        assertThat(refusal(args.replace("URI", "mongodb://me:hunter2@h/?replicaSet=a")
                        .split(" ", -1)))
                .doesNotContain("hunter2");
    }

    @Test
    void anArgumentIsNeverReadAsAFileOfArguments() throws IOException {
        String argument = "@" + Files.writeString(directory.resolve("arguments"), "file:other");
        assertThat(serve("--map", argument).map()).isEqualTo(argument);
    }

    @Test
    void controlCharactersInAnArgumentAreEscaped() {
        assertThat(refusal("serve", "--x\n\033[2J")).contains("--x\\n\\u001b[2J");
    }

    @Test
    void printedAddressesCanBeConnectedTo() {
        assertThat(Addresses.connectionString(Addresses.parse("0.0.0.0:5"))).isEqualTo("mongodb://127.0.0.1:5");
        assertThat(Addresses.metricsUrl(Addresses.parse("[::1]:5"))).isEqualTo("http://[0:0:0:0:0:0:0:1]:5/metrics");
    }
}
