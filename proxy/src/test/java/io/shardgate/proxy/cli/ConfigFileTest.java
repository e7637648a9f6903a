package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class ConfigFileTest {
    private static final String FULL = """
            # A router
            listen: 127.0.0.1:1
            http: "[::1]:2"
            map: file:/srv/café
            shards:
              z: mongodb://h1:1,h2:2/?replicaSet=z
              010: mongodb://h3
            enableTestCommands: true
            """;

    @TempDir
    Path directory;

    private Path write(String text) throws IOException {
        return Files.writeString(directory.resolve("c.yaml"), text);
    }

    @Test
    void readsEveryKey() throws IOException {
        Config config = ConfigFile.read(write(FULL));
        assertThat(config.listen()).isEqualTo(new InetSocketAddress(InetAddress.getLoopbackAddress(), 1));
        assertThat(config.http()).isEqualTo(Addresses.parse("[::1]:2"));
        assertThat(config.map()).isEqualTo("file:/srv/café");
        assertThat(config.shards())
                .containsExactly(entry("z", "mongodb://h1:1,h2:2/?replicaSet=z"), entry("010", "mongodb://h3"));
        assertThat(config.enableTestCommands()).isTrue();
    }

    @ParameterizedTest
    @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE"})
    void readsWhatWindowsSaves(String charset) throws IOException {
        byte[] bytes = ("\uFEFF" + FULL.replace("\n", "\r\n")).getBytes(Charset.forName(charset));
        assertThat(ConfigFile.read(Files.write(directory.resolve("w.yaml"), bytes)))
                .isEqualTo(ConfigFile.read(write(FULL)));
    }

    @ParameterizedTest
    @ValueSource(strings = {"", "# nothing\n", "---\n", "{}", "shards:\n", "enableTestCommands: no\n---\n"})
    void everyKeyIsOptional(String text) throws IOException {
        assertThat(ConfigFile.read(write(text))).isEqualTo(Config.EMPTY);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            map: m~lisen: 127.0.0.1:1              | 2 | unknown key 'lisen'; did you mean 'listen'?
            enable-test-commands: true             | 1 | did you mean 'enableTestCommands'?
            colour: red                            | 1 | the keys are listen, http, map, shards, enableTestCommands
            map: a~~map: b                         | 3 | 'map' is already set on line 1
            shards:~  a: URI~  a: URI              | 3 | 'a' is already set on line 2
            map: m~listen: 27017                   | 2 | '27017' is not HOST:PORT
            listen: URI                            | 1 | is not HOST:PORT
            map:~http: 127.0.0.1:1                 | 1 | map needs a single value
            map:~  file: dir                       | 2 | map needs a single value, such as file:DIR
            enableTestCommands: maybe              | 1 | use true or false
            shards:~  - a: URI                     | 2 | with no dashes
            shards: URI                            | 1 | for each shard
            shards:~  URI: a                       | 2 | is not a shard name
            shards:~  a: me:hunter2@h              | 2 | shard a needs a connection string
            shards:~  a:~    uri: URI              | 3 | shard 'a' needs a single value
            shards:~  a: "URI~map: m               | 2 | not valid YAML
            shards:~\ta: URI                       | 2 | not valid YAML
            map: m~listen:127.0.0.1:1~http: h:1    | 2 | not valid YAML
            map: m~http: a\007b                    | 2 | remove the character U+0007
            listen: &a 127.0.0.1:1~map: *a         | 2 | alias
            map: a~---~map: b                      | 3 | a second document
            - map                                  | 1 | expected 'key: value' lines
            """)
    void aMistakeGetsItsLineAndNoPassword(String text, int line, String message) throws IOException {
        Path file = write(text.replace('~', '\n').replace("URI", "mongodb://me:hunter2@h"));
        assertThatThrownBy(() -> ConfigFile.read(file))
                .isInstanceOf(StartupException.class)
                .hasNoCause()
                .hasMessageStartingWith(file + ":" + line + ": ")
                .hasMessageContaining(message)
                .hasMessageNotContainingAny("hunter2", "\n");
    }

    @Test
    void aMissingFileIsNamed() {
        assertThatThrownBy(() -> ConfigFile.read(directory.resolve("absent.yaml")))
                .isInstanceOf(StartupException.class)
                .hasMessageContainingAll("absent.yaml", "no such file");
    }
}
