package io.shardgate.shardmap.consul;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.shardgate.shardmap.MapStoreException;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.PublicKey;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.http.HttpHost;
import org.apache.http.conn.ssl.DefaultHostnameVerifier;
import org.apache.http.conn.ssl.NoopHostnameVerifier;
import org.apache.http.conn.ssl.SSLConnectionSocketFactory;
import org.apache.http.conn.ssl.TrustAllStrategy;
import org.apache.http.protocol.HttpContext;
import org.apache.http.ssl.SSLContextBuilder;

/** TLS towards Consul, from PEM files. The client library takes only Java key stores. */
final class ConsulTls {
    private static final Pattern BLOCK = Pattern.compile("-----BEGIN ([A-Z ]+)-----([A-Za-z0-9+/=\\s]+)-----END");
    private static final char[] NO_PASSWORD = {};

    private ConsulTls() {}

    static SSLConnectionSocketFactory sockets(ConsulSettings settings) {
        boolean verify = settings.flag("HTTP_SSL_VERIFY", true);
        String name = settings.variable("TLS_SERVER_NAME");
        try {
            SSLContextBuilder context = SSLContextBuilder.create();
            if (verify) {
                trust(context, settings);
            } else {
                context.loadTrustMaterial(TrustAllStrategy.INSTANCE);
            }
            identify(context, settings);
            return new SSLConnectionSocketFactory(
                    context.build(), verify ? new DefaultHostnameVerifier() : NoopHostnameVerifier.INSTANCE) {
                @Override
                public Socket connectSocket(
                        int timeout,
                        Socket socket,
                        HttpHost host,
                        InetSocketAddress remote,
                        InetSocketAddress local,
                        HttpContext request)
                        throws IOException {
                    HttpHost expected = name == null ? host : new HttpHost(name, host.getPort());
                    return super.connectSocket(timeout, socket, expected, remote, local, request);
                }
            };
        } catch (IOException | GeneralSecurityException | IllegalArgumentException e) {
            throw new MapStoreException("cannot set up TLS towards Consul: " + e, e);
        }
    }

    private static void trust(SSLContextBuilder context, ConsulSettings settings)
            throws IOException, GeneralSecurityException {
        Path file = settings.path("CACERT");
        Path directory = settings.path("CAPATH");
        KeyStore store = emptyStore();
        List<Certificate> authorities;
        if (file != null) {
            authorities = certificates(List.of(file), "CONSUL_CACERT");
        } else if (directory != null) {
            try (Stream<Path> files = Files.list(directory)) {
                authorities = certificates(files.filter(Files::isRegularFile).toList(), "CONSUL_CAPATH");
            }
        } else {
            return;
        }
        for (Certificate authority : authorities) {
            store.setCertificateEntry("ca" + store.size(), authority);
        }
        context.loadTrustMaterial(store, null);
    }

    private static void identify(SSLContextBuilder context, ConsulSettings settings)
            throws IOException, GeneralSecurityException {
        Path certificate = settings.path("CLIENT_CERT");
        Path key = settings.path("CLIENT_KEY");
        if (certificate == null && key == null) {
            return;
        }
        if (certificate == null || key == null) {
            throw new MapStoreException("set both CONSUL_CLIENT_CERT and CONSUL_CLIENT_KEY, or neither");
        }
        Certificate[] chain =
                certificates(List.of(certificate), "CONSUL_CLIENT_CERT").toArray(Certificate[]::new);
        KeyStore store = emptyStore();
        store.setKeyEntry("client", privateKey(key, chain[0].getPublicKey()), NO_PASSWORD, chain);
        context.loadKeyMaterial(store, NO_PASSWORD);
    }

    private static KeyStore emptyStore() throws IOException, GeneralSecurityException {
        KeyStore store = KeyStore.getInstance("JKS");
        store.load(null, null);
        return store;
    }

    private static List<Certificate> certificates(List<Path> files, String variable) throws GeneralSecurityException {
        List<Certificate> all = new ArrayList<>();
        for (Path file : files) {
            for (MatchResult block : blocks(file, "CERTIFICATE", variable)) {
                all.add(CertificateFactory.getInstance("X.509")
                        .generateCertificate(new ByteArrayInputStream(content(block))));
            }
        }
        if (all.isEmpty()) {
            throw new MapStoreException(variable + " names no PEM certificate");
        }
        return all;
    }

    private static PrivateKey privateKey(Path file, PublicKey partner) throws GeneralSecurityException {
        MatchResult block = blocks(file, "((RSA|EC) )?PRIVATE KEY", "CONSUL_CLIENT_KEY").stream()
                .findFirst()
                .orElseThrow(() -> new MapStoreException("CONSUL_CLIENT_KEY names no unencrypted PEM private key"));
        byte[] key = block.group(1).equals("PRIVATE KEY") ? content(block) : asPkcs8(content(block), partner);
        return KeyFactory.getInstance(partner.getAlgorithm()).generatePrivate(new PKCS8EncodedKeySpec(key));
    }

    /**
     * {@code consul tls} writes bare keys, and Java reads only PKCS #8: a version, the algorithm and the bare key. The
     * algorithm is the first item of the encoded public key.
     */
    private static byte[] asPkcs8(byte[] bare, PublicKey partner) {
        byte[] encoded = partner.getEncoded();
        int start = 2 + (encoded[1] < 0 ? encoded[1] & 0x7F : 0);
        byte[] algorithm = Arrays.copyOfRange(encoded, start, start + 2 + encoded[start + 1]);
        return der(0x30, der(0x02, new byte[1]), algorithm, der(0x04, bare));
    }

    private static byte[] der(int tag, byte[]... parts) {
        int length = Stream.of(parts).mapToInt(part -> part.length).sum();
        int lengthBytes = length < 0x80 ? 0 : length < 0x100 ? 1 : 2;
        ByteBuffer item = ByteBuffer.allocate(2 + lengthBytes + length).put((byte) tag);
        item.put((byte) (lengthBytes == 0 ? length : 0x80 | lengthBytes));
        for (int i = lengthBytes - 1; i >= 0; i--) {
            item.put((byte) (length >> (8 * i)));
        }
        Stream.of(parts).forEach(item::put);
        return item.array();
    }

    private static List<MatchResult> blocks(Path file, String label, String variable) {
        try {
            return BLOCK.matcher(Files.readString(file, ISO_8859_1))
                    .results()
                    .filter(block -> block.group(1).matches(label))
                    .toList();
        } catch (IOException e) {
            // The name is left out, in case the key itself was put there.
            throw new MapStoreException("cannot read the file that " + variable + " names: "
                    + e.getClass().getSimpleName());
        }
    }

    private static byte[] content(MatchResult block) {
        return Base64.getMimeDecoder().decode(block.group(2));
    }
}
