package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import javax.net.SocketFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;

/** Point reads through a router that speaks TLS to its clients, and through one that does not. */
final class TlsCost {
    private TlsCost() {}

    static void run(Testbed testbed) throws IOException, InterruptedException, GeneralSecurityException {
        Path directory = testbed.directory();
        Process openssl = new ProcessBuilder(
                        "openssl",
                        "req",
                        "-x509",
                        "-newkey",
                        "rsa:2048",
                        "-nodes",
                        "-subj",
                        "/CN=localhost",
                        "-keyout",
                        "tls.key",
                        "-out",
                        "tls.crt")
                .directory(directory.toFile())
                .redirectErrorStream(true)
                .redirectOutput(directory.resolve("openssl.log").toFile())
                .start();
        if (openssl.waitFor() != 0) {
            throw new IOException("openssl could not make a certificate");
        }
        Path config = Files.writeString(directory.resolve("tls.yaml"), "tls: { certificate: tls.crt, key: tls.key }\n");
        Points.load(testbed.process().address());
        try (RouterJvm secure = testbed.launch(List.of(), List.of("--config", config.toString()))) {
            Peer plain = testbed.process().asPeer();
            SocketFactory trusting = trusting(directory.resolve("tls.crt"));
            Map<Peer, List<RawClient>> clients = Map.of(
                    plain,
                    Stream.generate(() -> new RawClient(plain.address()))
                            .limit(32)
                            .toList(),
                    secure.asPeer(),
                    Stream.generate(() -> new RawClient(secure.address(), trusting))
                            .limit(32)
                            .toList());
            Map<Peer, List<Load.Turn>> turns = Load.alternate(
                    List.of(plain, secure.asPeer()),
                    20,
                    7,
                    peer -> Load.flatOut(
                            peer,
                            requireNonNull(clients.get(peer)).stream()
                                    .map(Points::reader)
                                    .toList(),
                            Duration.ofSeconds(1)));
            clients.values().forEach(each -> each.forEach(RawClient::close));
            System.out.println("Reads a second, 32 connections; the client's own TLS shares the cores");
            turns.forEach((peer, each) -> System.out.printf(
                    "  %-6s %-26s router CPU %.0f µs a request%n",
                    peer.equals(plain) ? "plain" : "TLS",
                    Samples.of(each, Load.Turn::perSecond),
                    Samples.of(each, Load.Turn::cpuPerRequest).median()));
        }
    }

    private static SocketFactory trusting(Path certificate) throws IOException, GeneralSecurityException {
        KeyStore trusted = KeyStore.getInstance(KeyStore.getDefaultType());
        trusted.load(null, null);
        try (InputStream in = Files.newInputStream(certificate)) {
            trusted.setCertificateEntry(
                    "router", CertificateFactory.getInstance("X.509").generateCertificate(in));
        }
        TrustManagerFactory managers = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
        managers.init(trusted);
        SSLContext context = SSLContext.getInstance("TLS");
        context.init(null, managers.getTrustManagers(), null);
        return context.getSocketFactory();
    }
}
