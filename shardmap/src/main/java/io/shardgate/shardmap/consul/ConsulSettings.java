package io.shardgate.shardmap.consul;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.TextFiles;
import java.io.IOException;
import java.net.URI;
import java.net.URISyntaxException;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.Base64;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** How to reach Consul, from a {@code consul://} location and the {@code CONSUL_*} variables. */
public final class ConsulSettings {
    private static final String FORM = "consul://HOST:PORT/PREFIX";
    private static final int DEFAULT_PORT = 8500;

    private final Map<String, String> environment;
    private final String host;
    private final int port;
    private final String prefix;
    private final boolean tls;

    /** Throws {@link MapStoreException} on bad input, without quoting it: it may hold a secret. */
    public ConsulSettings(String location, Map<String, String> environment) {
        this.environment = Map.copyOf(environment);
        if (location.matches("(?s).*[@?#].*")) {
            throw new MapStoreException("the map must be given as " + FORM
                    + ", with no user or options; a token goes in CONSUL_HTTP_TOKEN or CONSUL_HTTP_TOKEN_FILE");
        }
        String[] parts = location.replaceFirst("^consul://", "").split("/", 2);
        prefix = parts.length < 2 ? "" : parts[1].replaceFirst("/$", "");
        // The client does not escape keys.
        if (!Stream.of(prefix.split("/", -1)).allMatch(name -> name.matches("[\\w-][\\w.-]*"))) {
            throw new MapStoreException("the map must be given as " + FORM
                    + ", where PREFIX is names of letters, digits and -_. joined by single slashes");
        }
        String variable = variable("HTTP_ADDR");
        URI address = parts[0].isEmpty() && variable != null
                ? address(variable.replaceFirst("^https?://", ""), "CONSUL_HTTP_ADDR")
                : address(parts[0], "the address in " + FORM);
        host = address.getHost();
        port = address.getPort() < 0 ? DEFAULT_PORT : address.getPort();
        String scheme = variable == null ? "" : variable;
        boolean hasCertificates = Stream.of("CACERT", "CAPATH", "CLIENT_CERT").anyMatch(name -> variable(name) != null);
        tls = flag("HTTP_SSL", hasCertificates && !scheme.startsWith("http://")) || scheme.startsWith("https://");
    }

    private static URI address(String text, String source) {
        String problem = source + " must be HOST:PORT, such as 127.0.0.1:8500";
        try {
            URI uri = new URI("http://" + text.replaceFirst("/$", ""));
            if (uri.getHost() == null
                    || uri.getUserInfo() != null
                    || uri.getPort() == 0
                    || uri.getPort() > 65535
                    || !uri.toString().equals("http://" + uri.getRawAuthority())) {
                throw new MapStoreException(problem);
            }
            return uri;
        } catch (URISyntaxException e) {
            throw new MapStoreException(problem + (text.isEmpty() ? ", or else set CONSUL_HTTP_ADDR" : ""));
        }
    }

    String host() {
        return host;
    }

    int port() {
        return port;
    }

    String prefix() {
        return prefix;
    }

    boolean tls() {
        return tls;
    }

    /** The headers of a request. A token file is read each time, so that the token can be rotated. */
    Map<String, String> headers() {
        Map<String, String> headers = new HashMap<>();
        put(headers, "X-Consul-Token", token(), "the Consul token");
        put(headers, "X-Consul-Namespace", variable("NAMESPACE"), "CONSUL_NAMESPACE");
        put(headers, "X-Consul-Partition", variable("PARTITION"), "CONSUL_PARTITION");
        String login = variable("HTTP_AUTH");
        if (login != null) {
            byte[] pair = (login.contains(":") ? login : login + ":").getBytes(UTF_8);
            headers.put("Authorization", "Basic " + Base64.getEncoder().encodeToString(pair));
        }
        return headers;
    }

    private static void put(Map<String, String> headers, String name, @Nullable String value, String source) {
        if (value != null) {
            if (!value.matches("\\p{Graph}+")) {
                throw new MapStoreException(source + " must be one word of printable ASCII");
            }
            headers.put(name, value);
        }
    }

    private @Nullable String token() {
        Path file = path("HTTP_TOKEN_FILE");
        if (file == null) {
            return variable("HTTP_TOKEN");
        }
        try {
            return TextFiles.read(file).strip();
        } catch (IOException e) {
            // The name is left out, in case the token itself was put there.
            throw new MapStoreException("cannot read the file that CONSUL_HTTP_TOKEN_FILE names: "
                    + e.getClass().getSimpleName());
        }
    }

    /** The value of {@code CONSUL_name}, or null if it is unset or blank. */
    @Nullable
    String variable(String name) {
        String value = environment.getOrDefault("CONSUL_" + name, "").strip();
        return value.isEmpty() ? null : value;
    }

    @Nullable
    Path path(String name) {
        String value = variable(name);
        try {
            return value == null ? null : Path.of(value);
        } catch (InvalidPathException e) {
            throw new MapStoreException("CONSUL_" + name + " is not a valid path");
        }
    }

    boolean flag(String name, boolean fallback) {
        String value = variable(name);
        if (value == null) {
            return fallback;
        }
        return switch (value.toLowerCase(Locale.ROOT)) {
            case "true", "t", "1" -> true;
            case "false", "f", "0" -> false;
            default -> throw new MapStoreException("CONSUL_" + name + " must be true or false");
        };
    }

    @Override
    public String toString() {
        return "consul://" + host + ":" + port + "/" + prefix;
    }
}
