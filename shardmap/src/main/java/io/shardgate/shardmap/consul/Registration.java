package io.shardgate.shardmap.consul;

import com.ecwid.consul.transport.HttpResponse;
import com.ecwid.consul.v1.ConsulRawClient;
import com.ecwid.consul.v1.OperationException;
import com.ecwid.consul.v1.agent.AgentConsulClient;
import com.ecwid.consul.v1.agent.model.NewService;
import io.shardgate.shardmap.MapStoreException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps a router registered with its Consul agent as the service {@code shardgate}. A failure stops no router. */
public final class Registration implements AutoCloseable {
    private static final Logger LOG = LoggerFactory.getLogger(Registration.class);
    private static final String SERVICE = "shardgate";
    private static final Duration INTERVAL = Duration.ofSeconds(2);
    private static final Duration PATIENCE = Duration.ofSeconds(2);

    private final ConsulSettings settings;
    private final String id;
    private final InetSocketAddress wire;
    private final InetSocketAddress http;
    private final Connection consul;

    /** One thread, so that no registration can follow the deregistration. */
    private final ScheduledExecutorService worker = Executors.newSingleThreadScheduledExecutor(task -> {
        Thread thread = new Thread(task, "consul-service");
        thread.setDaemon(true);
        return thread;
    });

    private boolean failing;

    private Registration(ConsulSettings settings, String router, InetSocketAddress wire, InetSocketAddress http) {
        this.settings = settings;
        this.id = SERVICE + "-" + router;
        this.wire = wire;
        this.http = http;
        this.consul = new Connection(settings, PATIENCE);
    }

    public static Registration start(
            ConsulSettings settings, String router, InetSocketAddress wire, InetSocketAddress http) {
        Registration registration = new Registration(settings, router, wire, http);
        registration.worker.scheduleWithFixedDelay(registration::renew, 0, INTERVAL.toMillis(), TimeUnit.MILLISECONDS);
        return registration;
    }

    private void renew() {
        try {
            if (consul.call("register the service " + SERVICE, this::registerIfUnknown)) {
                LOG.info("Registered in Consul as {}", id);
            }
            failing = false;
        } catch (MapStoreException e) {
            if (!failing) {
                LOG.warn("Trying on: {}", e.getMessage());
            }
            failing = true;
        }
    }

    /** Asks first, as registering again would restart the check. */
    private boolean registerIfUnknown(ConsulRawClient client) {
        if (exists(client.makeGetRequest("/v1/agent/service/" + id))) {
            return false;
        }
        try {
            new AgentConsulClient(client).agentServiceRegister(describe());
            return true;
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private static boolean exists(HttpResponse response) {
        if (response.getStatusCode() != 200 && response.getStatusCode() != 404) {
            throw new OperationException(response);
        }
        return response.getStatusCode() == 200;
    }

    private NewService describe() throws IOException {
        InetAddress web = seenByAgent(http);
        NewService.Check check = new NewService.Check();
        check.setHttp("http://" + withHttpPort(web.getHostAddress()) + "/health/ready");
        check.setInterval("2s");
        check.setTimeout("2s");
        // Clears away a router that was killed. One that lives registers again.
        check.setDeregisterCriticalServiceAfter("5m");

        NewService service = new NewService();
        service.setId(id);
        service.setName(SERVICE);
        service.setPort(wire.getPort());
        service.setCheck(check);
        InetAddress address = seenByAgent(wire);
        // Without an address Consul gives its node's, which suits a router that listens everywhere on that node.
        if (!isEverywhereBesideAgent(wire, address)) {
            service.setAddress(address.getHostAddress());
        }
        String metricsHost =
                isEverywhereBesideAgent(http, web) ? InetAddress.getLocalHost().getHostAddress() : web.getHostAddress();
        service.setMeta(Map.of(
                "map", settings.prefix(),
                "metrics_address", withHttpPort(metricsHost),
                "metrics_port", String.valueOf(http.getPort())));
        return service;
    }

    private static boolean isEverywhereBesideAgent(InetSocketAddress bound, InetAddress seen) {
        return bound.getAddress().isAnyLocalAddress() && seen.isLoopbackAddress();
    }

    private InetAddress seenByAgent(InetSocketAddress bound) throws IOException {
        if (!bound.getAddress().isAnyLocalAddress()) {
            return bound.getAddress();
        }
        // Connecting a datagram socket sends nothing; it only picks the route.
        try (DatagramSocket probe = new DatagramSocket()) {
            probe.connect(new InetSocketAddress(settings.host(), settings.port()));
            return probe.getLocalAddress();
        }
    }

    private String withHttpPort(String host) {
        return (host.contains(":") ? "[" + host + "]" : host) + ":" + http.getPort();
    }

    private void deregister() {
        try {
            consul.call(
                    "deregister the service " + SERVICE,
                    client -> exists(client.makePutRequest("/v1/agent/service/deregister/" + id, "")));
        } catch (MapStoreException e) {
            LOG.warn("Leaving it to the failing health check: {}", e.getMessage());
        }
    }

    @Override
    public void close() {
        worker.execute(this::deregister);
        worker.shutdown();
        try {
            if (!worker.awaitTermination(PATIENCE.toMillis(), TimeUnit.MILLISECONDS)) {
                LOG.warn("Consul did not confirm in time that {} is deregistered", id);
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        } finally {
            consul.close();
        }
    }
}
