package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.proxy.security.SecuritySettings.Account;
import io.shardgate.proxy.security.SecuritySettings.Identity;
import io.shardgate.proxy.security.SecuritySettings.ShardTls;
import io.shardgate.routing.Limits;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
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
            allowUnauthenticated: yes
            account: {name: router, passwordFile: secrets/router}
            users:
              - name: zoë
                passwordEnv: ZOE
              - name: router
                database: shop
                passwordFile: /run/other
            tls: {certificate: r.pem, key: r.key}
            shardTls:
              authority: ca.pem
            limits:
              threads: 9
              messageBytes: 20MB
              inflatedBytes: 32 MiB
              nesting: 50
              connections: 1_000
              cursors: 2
              waitingRequests: 3
              bufferedBytes: 4GiB
              streamBytes: 5000000
              stallSeconds: 6
              drainSeconds: 0
              slowMillis: 7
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
        assertThat(config.allowUnauthenticated()).isTrue();
        assertThat(config.security())
                .isEqualTo(new SecuritySettings(
                        new Account("router", "admin", null, directory.resolve("secrets/router")),
                        List.of(
                                new Account("zoë", "admin", "ZOE", null),
                                new Account("router", "shop", null, Path.of("/run/other"))),
                        new Identity(directory.resolve("r.pem"), directory.resolve("r.key")),
                        new ShardTls(directory.resolve("ca.pem"), null)));
        assertThat(config.limits())
                .isEqualTo(new Limits(
                        9,
                        20_000_000,
                        32 << 20,
                        50,
                        1000,
                        2,
                        3,
                        4L << 30,
                        5_000_000,
                        Duration.ofSeconds(6),
                        Duration.ZERO,
                        Duration.ofMillis(7)));
    }

    @Test
    void shortFormsHaveDefaults() throws IOException {
        Config config = ConfigFile.read(write("shardTls: true\nlimits: {messageBytes: 20MB}"));
        assertThat(config.security().shardTls()).isEqualTo(new ShardTls(null, null));
        assertThat(config.limits().inflatedBytes()).isEqualTo(20_000_000);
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
            limits:~  conections: 5                | 2 | unknown key 'conections' in limits; did you mean 'connections'?
            limits:~  drain: 5                     | 2 | did you mean 'drainSeconds'?
            limits: 5                              | 1 | limits takes indented 'key: value' lines
            limits:~  cursors: -1                  | 2 | limits.cursors is '-1'; use a whole number
            limits:~  cursors: 1MB                 | 2 | use a whole number, such as 100
            limits:~  bufferedBytes: 1.5G          | 2 | KiB, MiB or GiB
            limits:~  messageBytes: 1MB            | 2 | use 17825792 to 48000000
            limits:~  nesting: 99999999999999999999 | 2 | use 10 to 200
            account:~  name: a~  password: hunter2 | 3 | 'passwordFile'
            account:~  name: a                     | 1 | exactly one of
            account: {name: a, passwordEnv: A, passwordFile: f} | 1 | exactly one of
            account:~  passwordEnv: A              | 1 | account needs a line such as 'name: app'
            account:~  name: a~  passwordEnv: hunter2! | 3 | the name of an environment variable
            account: USER~users:~  name: b         | 3 | users takes a list
            account: USER~users:~- name: b~  pasword_env: B | 4 | in users[0]; did you mean 'passwordEnv'?
            account: USER~users:~- USER            | 3 | the router's own account
            account: {name: r, passwordEnv: R}~users:~- USER~- USER | 4 | already listed on line 3
            map: m~users:~- USER                   | 2 | users need an 'account'
            map: m~account: USER                   | 2 | an account needs 'users'
            tls:~  cert: c~  key: k                | 2 | did you mean 'certificate'?
            tls:                                   | 1 | tls needs a line such as 'certificate:
            shardTls: ca.pem                       | 1 | use true or false
            shardTls:~  certificate: c             | 1 | shardTls needs a line such as 'key:
            """)
    void aMistakeGetsItsLineAndNoPassword(String text, int line, String message) throws IOException {
        Path file = write(text.replace('~', '\n')
                .replace("USER", "{name: a, passwordEnv: A}")
                .replace("URI", "mongodb://me:hunter2@h"));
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
