package io.shardgate.proxy.security;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.netty.handler.ssl.JdkSslContext;
import io.netty.handler.ssl.SslContext;
import io.netty.handler.ssl.SslContextBuilder;
import io.netty.handler.ssl.SslProvider;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.PrivateKey;
import java.security.Signature;
import java.security.cert.X509Certificate;
import javax.net.ssl.SSLException;
import org.jspecify.annotations.Nullable;

/** Builds TLS contexts from PEM text. */
final class Tls {
    /** A PEM file as it was read. Its text may hold a key, so it is never printed. */
    record Pem(Path file, String text) {
        @Override
        public String toString() {
            return file.toString();
        }

        InputStream stream() {
            return new ByteArrayInputStream(text.getBytes(UTF_8));
        }
    }

    /** All that one context is made of; equal materials need no new one. */
    record Material(
            @Nullable Pem authority,
            @Nullable Pem certificate,
            @Nullable Pem key) {}

    private Tls() {}

    static JdkSslContext server(Material material) {
        X509Certificate[] chain = certificates(requireNonNull(material.certificate()));
        return build(SslContextBuilder.forServer(key(requireNonNull(material.key()), chain[0]), chain));
    }

    static JdkSslContext client(Material material) {
        SslContextBuilder builder = SslContextBuilder.forClient().endpointIdentificationAlgorithm("HTTPS");
        if (material.authority() != null) {
            builder.trustManager(certificates(material.authority()));
        }
        if (material.certificate() != null) {
            X509Certificate[] chain = certificates(material.certificate());
            builder.keyManager(key(requireNonNull(material.key()), chain[0]), chain);
        }
        return build(builder);
    }

    private static JdkSslContext build(SslContextBuilder builder) {
        try {
            return (JdkSslContext) builder.sslProvider(SslProvider.JDK)
                    .protocols("TLSv1.3", "TLSv1.2")
                    .build();
        } catch (SSLException e) {
            throw new SecurityProblem("cannot set up TLS: " + e.getMessage());
        }
    }

    private static X509Certificate[] certificates(Pem pem) {
        try {
            return Parser.certificates(pem.stream());
        } catch (GeneralSecurityException e) {
            throw new SecurityProblem(pem + " holds no readable certificate in PEM form");
        }
    }

    /** A renewal that has replaced only one of the two files must not take effect yet. */
    private static PrivateKey key(Pem pem, X509Certificate certificate) {
        PrivateKey key;
        try {
            key = Parser.key(pem.stream());
        } catch (GeneralSecurityException | IOException e) {
            throw new SecurityProblem(
                    pem + " holds no readable RSA or EC key; convert it with 'openssl pkcs8 -topk8 -nocrypt'");
        }
        if (!isPair(key, certificate)) {
            throw new SecurityProblem("the key in " + pem + " does not belong to the certificate");
        }
        return key;
    }

    private static boolean isPair(PrivateKey key, X509Certificate certificate) {
        try {
            Signature signature = Signature.getInstance(
                    "SHA256with" + (key.getAlgorithm().equals("EC") ? "ECDSA" : key.getAlgorithm()));
            signature.initSign(key);
            byte[] signed = signature.sign();
            signature.initVerify(certificate.getPublicKey());
            return signature.verify(signed);
        } catch (GeneralSecurityException e) {
            return false;
        }
    }

    /** Netty shows its PEM reader only to subclasses. */
    private abstract static class Parser extends SslContext {
        static X509Certificate[] certificates(InputStream in) throws GeneralSecurityException {
            return toX509Certificates(in);
        }

        static PrivateKey key(InputStream in) throws GeneralSecurityException, IOException {
            return toPrivateKey(in, null);
        }
    }
}
