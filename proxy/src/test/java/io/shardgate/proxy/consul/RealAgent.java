package io.shardgate.proxy.consul;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.consul.TestConsul.Reply;
import io.shardgate.proxy.consul.TestConsul.Request;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;

/** A Consul binary in development mode, on loopback, with access control on and the update check off. */
final class RealAgent implements TestConsul.Backend {
    private final HttpClient http =
            HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
    private final int port;
    private final Process process;

    RealAgent(String binary, Path directory) throws IOException {
        String config;
        try (ServerSocket api = free();
                ServerSocket server = free();
                ServerSocket gossip = free()) {
            port = api.getLocalPort();
            config = String.join(
                    "\n",
                    "disable_update_check = true",
                    "log_level = \"warn\"",
                    "connect { enabled = false }",
                    "peering { enabled = false }",
                    "ports { dns = -1, grpc = -1, grpc_tls = -1, serf_wan = -1, http = " + port + ", server = "
                            + server.getLocalPort() + ", serf_lan = " + gossip.getLocalPort() + " }",
                    "acl { enabled = true, default_policy = \"deny\", tokens { initial_management = \""
                            + TestConsul.TOKEN + "\", agent = \"" + TestConsul.TOKEN + "\" } }");
        }
        Path log = Files.createTempFile(directory, "consul", ".log");
        ProcessBuilder builder = new ProcessBuilder(
                        binary, "agent", "-dev", "-bind=127.0.0.1", "-client=127.0.0.1", "-hcl", config)
                .directory(directory.toFile())
                .redirectErrorStream(true)
                .redirectOutput(log.toFile());
        builder.environment().keySet().removeIf(name -> name.startsWith("CONSUL_"));
        process = builder.start();
        try {
            Request probe = new Request("PUT", URI.create("/v1/kv/ready"), TestConsul.TOKEN, new byte[0]);
            await().atMost(Duration.ofMinutes(1))
                    .ignoreExceptions()
                    .until(() -> !process.isAlive() || handle(probe).status() == 200);
            assertThat(process.isAlive()).as(Files.readString(log)).isTrue();
        } catch (RuntimeException e) {
            close();
            throw e;
        }
    }

    private static ServerSocket free() throws IOException {
        return new ServerSocket(0, 1, InetAddress.getLoopbackAddress());
    }

    @Override
    public Reply handle(Request request) throws IOException, InterruptedException {
        HttpResponse<byte[]> response = http.send(
                HttpRequest.newBuilder(URI.create("http://127.0.0.1:" + port + request.uri()))
                        .method(request.method(), HttpRequest.BodyPublishers.ofByteArray(request.body()))
                        .header("X-Consul-Token", request.token())
                        .build(),
                HttpResponse.BodyHandlers.ofByteArray());
        return new Reply(
                response.statusCode(),
                response.body(),
                response.headers().firstValueAsLong("X-Consul-Index").orElse(0));
    }

    @Override
    public void close() {
        process.destroyForcibly().onExit().join();
    }
}
