package io.shardgate.shardmap.consul;

import static java.util.Objects.requireNonNullElse;

import com.ecwid.consul.transport.TransportException;
import com.ecwid.consul.v1.ConsulRawClient;
import com.ecwid.consul.v1.OperationException;
import com.google.gson.JsonParseException;
import io.shardgate.shardmap.MapStoreException;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.function.Function;
import org.apache.http.HttpClientConnection;
import org.apache.http.HttpException;
import org.apache.http.HttpRequest;
import org.apache.http.HttpRequestInterceptor;
import org.apache.http.HttpResponse;
import org.apache.http.client.config.RequestConfig;
import org.apache.http.config.RegistryBuilder;
import org.apache.http.conn.socket.ConnectionSocketFactory;
import org.apache.http.conn.socket.PlainConnectionSocketFactory;
import org.apache.http.impl.client.CloseableHttpClient;
import org.apache.http.impl.client.HttpClients;
import org.apache.http.impl.conn.PoolingHttpClientConnectionManager;
import org.apache.http.protocol.HttpContext;
import org.apache.http.protocol.HttpRequestExecutor;

/**
 * The client library on an HTTP client of our own. Its default one puts the token in the URL, waits ten minutes for
 * an answer and cannot be closed.
 */
final class Connection implements AutoCloseable {
    private static final int CONNECT_MILLIS = 2000;

    /** Consul allows an address 200 connections, and several routers may share one. */
    private static final int CONNECTIONS = 8;

    private static final int LONGEST_QUOTE = 300;

    private final ConsulSettings settings;
    private final CloseableHttpClient http;
    private final ConsulRawClient client;

    Connection(ConsulSettings settings, Duration patience) {
        this.settings = settings;
        String scheme = settings.tls() ? "https" : "http";
        ConnectionSocketFactory sockets =
                settings.tls() ? ConsulTls.sockets(settings) : PlainConnectionSocketFactory.getSocketFactory();
        PoolingHttpClientConnectionManager pool =
                new PoolingHttpClientConnectionManager(RegistryBuilder.<ConnectionSocketFactory>create()
                        .register(scheme, sockets)
                        .build());
        pool.setDefaultMaxPerRoute(CONNECTIONS);
        // An agent that restarted has closed the idle ones.
        pool.setValidateAfterInactivity(50);
        HttpRequestInterceptor headers =
                (request, context) -> settings.headers().forEach(request::setHeader);
        http = HttpClients.custom()
                .setConnectionManager(pool)
                .setDefaultRequestConfig(RequestConfig.custom()
                        .setConnectTimeout(CONNECT_MILLIS)
                        .setConnectionRequestTimeout((int) patience.toMillis())
                        .setSocketTimeout((int) patience.toMillis())
                        .build())
                .setRequestExecutor(new GivesUpOnce())
                .addInterceptorLast(headers)
                .disableAutomaticRetries()
                // A redirect would take the token elsewhere.
                .disableRedirectHandling()
                .disableCookieManagement()
                .disableAuthCaching()
                .disableConnectionState()
                .build();
        client = new ConsulRawClient(scheme + "://" + settings.host(), settings.port(), http);
    }

    /** Makes calls, and turns any failure into a {@link MapStoreException} that begins "cannot ACTION". */
    <T> T call(String action, Function<ConsulRawClient, T> calls) {
        try {
            return calls.apply(client);
        } catch (OperationException e) {
            throw failure(action, "Consul answered " + e.getStatusCode() + " " + e.getStatusContent());
        } catch (TransportException e) {
            throw failure(action, "no answer from Consul: " + requireNonNullElse(e.getCause(), e));
        } catch (JsonParseException e) {
            throw failure(action, "the answer is not Consul's");
        } catch (MapStoreException e) {
            throw e;
        } catch (RuntimeException e) {
            throw failure(action, e.toString());
        }
    }

    /** It has no cause and no header's value, as a proxy's error page may repeat the request. */
    MapStoreException failure(String action, String reason) {
        String text = reason;
        for (String value : settings.headers().values()) {
            text = text.replace(value, "(hidden)");
        }
        text = text.replaceAll("\\p{Cntrl}+", " ").strip();
        return new MapStoreException("cannot " + action + " at " + settings + ": "
                + text.substring(0, Math.min(text.length(), LONGEST_QUOTE)));
    }

    /** Ends the calls that are under way too. */
    @Override
    public void close() {
        try {
            http.close();
        } catch (IOException e) {
            throw failure("close the connections", e.toString());
        }
    }

    /** Closing a TLS socket reads from it, which would wait for a frozen agent a second time. */
    private static final class GivesUpOnce extends HttpRequestExecutor {
        @Override
        protected HttpResponse doReceiveResponse(
                HttpRequest request, HttpClientConnection connection, HttpContext context)
                throws HttpException, IOException {
            try {
                return super.doReceiveResponse(request, connection, context);
            } catch (SocketTimeoutException e) {
                connection.setSocketTimeout(1);
                throw e;
            }
        }
    }
}
