package io.shardgate.proxy.consul;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.sun.net.httpserver.HttpsConfigurator;
import com.sun.net.httpserver.HttpsParameters;
import com.sun.net.httpserver.HttpsServer;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.consul.ConsulMapStore;
import io.shardgate.shardmap.consul.ConsulSettings;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLParameters;
import org.apache.http.ssl.SSLContextBuilder;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The location and the {@code CONSUL_*} variables. */
class ConsulSettingsTest {
    @TempDir
    Path directory;

    @ParameterizedTest
    @CsvSource({
        "consul://127.0.0.1:1/a/b.c/, , consul://127.0.0.1:1/a/b.c",
        "consul://localhost/a, 127.0.0.1:2, consul://localhost:8500/a",
        "consul://[::1]:1/a, , consul://[::1]:1/a",
        "consul:///a, https://127.0.0.1:2/, consul://127.0.0.1:2/a"
    })
    void theLocationsAddressWinsOverTheVariable(String location, String variable, String expected) {
        assertThat(new ConsulSettings(location, variable == null ? Map.of() : Map.of("CONSUL_HTTP_ADDR", variable)))
                .hasToString(expected);
    }

    @ParameterizedTest
    @CsvSource({
        "consul://me:secret@127.0.0.1:1/a, , , CONSUL_HTTP_TOKEN",
        "consul://127.0.0.1:1/a?token=secret, , , CONSUL_HTTP_TOKEN",
        "consul://127.0.0.1:1, , , PREFIX is",
        "consul://127.0.0.1:1/a/../secret, , , PREFIX is",
        "consul://127.0.0.1:1/a//secret, , , PREFIX is",
        "consul://127.0.0.1:1/a%2fsecret, , , PREFIX is",
        "consul://127.0.0.1:secret/a, , , HOST:PORT",
        "consul://127.0.0.1:65536/a, , , HOST:PORT",
        "consul:///a, , , CONSUL_HTTP_ADDR",
        "consul:///a, CONSUL_HTTP_ADDR, unix:///secret, CONSUL_HTTP_ADDR",
        "consul:///a, CONSUL_HTTP_ADDR, me:secret@127.0.0.1:1, CONSUL_HTTP_ADDR",
        "consul://127.0.0.1:1/a, CONSUL_HTTP_SSL, secret, true or false",
        "consul://127.0.0.1:1/a, CONSUL_CACERT, secret, CONSUL_CACERT",
        "consul://127.0.0.1:1/a, CONSUL_CLIENT_CERT, secret, or neither"
    })
    void badSettingsAreRefusedWithoutBeingQuoted(String location, String name, String value, String reason) {
        Map<String, String> environment = name == null ? Map.of() : Map.of(name, value);
        assertThatThrownBy(() -> new ConsulMapStore(new ConsulSettings(location, environment)).close())
                .isInstanceOf(MapStoreException.class)
                .hasMessageContaining(reason)
                .hasMessageNotContaining("secret");
    }

    @Test
    void aTokenFileWinsAndIsReadAgain() throws IOException {
        Path file = directory.resolve("token");
        Map<String, String> environment =
                Map.of("CONSUL_HTTP_TOKEN", TestConsul.TOKEN, "CONSUL_HTTP_TOKEN_FILE", file.toString());
        try (TestConsul consul = new TestConsul(directory);
                MapStore store = new ConsulMapStore(new ConsulSettings(consul.location("a"), environment))) {
            assertThatThrownBy(store::loadOrCreate).hasMessageContaining("CONSUL_HTTP_TOKEN_FILE");
            Files.writeString(file, "secret\r\nHeader: injected");
            assertThatThrownBy(store::loadOrCreate).hasMessage("the Consul token must be one word of printable ASCII");
            Files.writeString(file, "revoked");
            assertThatThrownBy(store::loadOrCreate).hasMessageEndingWith("403 ACL not found");
            Files.writeString(file, "\uFEFF" + TestConsul.TOKEN + "\r\n");
            assertThat(store.loadOrCreate().version()).isOne();
            assertThat(consul.requests).noneMatch(uri -> uri.toString().contains("token"));
        }
    }

    @Test
    void tlsChecksTheServersNameAndPresentsACertificate() throws Exception {
        char[] password = "password".toCharArray();
        KeyStore keys = selfSigned(password);
        byte[] key = keys.getKey("self", password).getEncoded();
        String certificate = pem("CERTIFICATE", keys.getCertificate("self").getEncoded());
        HttpsServer server = HttpsServer.create(TestConsul.ANY_PORT, 0);
        SSLContext context = SSLContextBuilder.create()
                .loadKeyMaterial(keys, password)
                .loadTrustMaterial(keys, null)
                .build();
        server.setHttpsConfigurator(new HttpsConfigurator(context) {
            @Override
            public void configure(HttpsParameters parameters) {
                SSLParameters mutual = context.getDefaultSSLParameters();
                mutual.setNeedClientAuth(true);
                parameters.setSSLParameters(mutual);
            }
        });
        Map<String, String> right = Map.of(
                "CONSUL_HTTP_TOKEN",
                TestConsul.TOKEN,
                "CONSUL_CACERT",
                certificate,
                "CONSUL_CLIENT_CERT",
                certificate,
                "CONSUL_CLIENT_KEY",
                pem("PRIVATE KEY", key),
                "CONSUL_TLS_SERVER_NAME",
                "consul.test");
        // In PKCS #8, a P-256 key follows 28 bytes that name its curve.
        String bare = pem("EC PRIVATE KEY", Arrays.copyOfRange(key, 28, key.length));
        try (TestConsul consul = new TestConsul(directory, server)) {
            for (Map<String, String> wrong : List.of(
                    Map.of("CONSUL_TLS_SERVER_NAME", ""),
                    Map.of("CONSUL_CACERT", ""),
                    Map.of("CONSUL_CLIENT_CERT", "", "CONSUL_CLIENT_KEY", ""))) {
                assertThatThrownBy(() -> version(consul, right, wrong)).hasMessageContaining("no answer from Consul");
            }
            assertThat(consul.requests).isEmpty();
            for (Map<String, String> fine : List.of(
                    Map.<String, String>of(),
                    Map.of("CONSUL_CLIENT_KEY", bare),
                    Map.of("CONSUL_CACERT", "", "CONSUL_CAPATH", directory.toString()),
                    Map.of("CONSUL_CACERT", "", "CONSUL_TLS_SERVER_NAME", "", "CONSUL_HTTP_SSL_VERIFY", "false"))) {
                assertThat(version(consul, right, fine)).isOne();
            }
        }
    }

    private static long version(TestConsul consul, Map<String, String> variables, Map<String, String> changes) {
        Map<String, String> environment = new HashMap<>(variables);
        environment.putAll(changes);
        try (MapStore store = new ConsulMapStore(new ConsulSettings(consul.location("a"), environment))) {
            return store.loadOrCreate().version();
        }
    }

    private KeyStore selfSigned(char[] password) throws Exception {
        String keytool =
                Path.of(System.getProperty("java.home"), "bin", "keytool").toString();
        List<String> command = new ArrayList<>(List.of(keytool, "-storepass", new String(password)));
        command.addAll(List.of("-genkeypair", "-alias", "self", "-keyalg", "EC", "-groupname", "secp256r1"));
        command.addAll(List.of("-dname", "CN=consul.test", "-ext", "SAN=dns:consul.test", "-keystore", "keys"));
        Path log = directory.resolve("keytool.log");
        Process process = new ProcessBuilder(command)
                .directory(directory.toFile())
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        assertThat(process.waitFor()).as(() -> log.toString()).isZero();
        return KeyStore.getInstance(directory.resolve("keys").toFile(), password);
    }

    private String pem(String label, byte[] content) throws IOException {
        String text = "-----BEGIN " + label + "-----\r\n"
                + Base64.getMimeEncoder().encodeToString(content) + "\r\n-----END " + label + "-----\r\n";
        return Files.writeString(directory.resolve(label), text).toString();
    }
}
