package io.shardgate.proxy.status;

import com.sun.management.OperatingSystemMXBean;
import com.sun.management.UnixOperatingSystemMXBean;
import io.shardgate.bson.Doc;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import org.jspecify.annotations.Nullable;

/** The machine that the router runs on. In a container its memory and cores are the container's. */
public final class Host {
    private static final long MIB = 1024 * 1024;

    private final OperatingSystemMXBean system = ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);
    private final String name;

    public Host(InetSocketAddress listen) {
        this.name = nameOf(listen);
    }

    /** Asking Java for the name would make it wait for DNS. */
    private static String nameOf(InetSocketAddress listen) {
        try {
            return Files.readString(Path.of("/proc/sys/kernel/hostname")).strip();
        } catch (IOException e) {
            return listen.getHostString();
        }
    }

    public String name() {
        return name;
    }

    public Doc info(int port) {
        long megabytes = system.getTotalMemorySize() / MIB;
        return Doc.of(
                "system",
                Doc.of(
                        "currentTime", Instant.now(),
                        "hostname", name + ":" + port,
                        "cpuAddrSize", Integer.getInteger("sun.arch.data.model"),
                        "memSizeMB", megabytes,
                        "memLimitMB", megabytes,
                        "numCores", system.getAvailableProcessors(),
                        "cpuArch", system.getArch()),
                "os",
                Doc.of("type", system.getName(), "name", system.getName(), "version", system.getVersion()),
                "extra",
                Doc.of("javaVersion", Runtime.version().toString()));
    }

    /** In MiB. What the JVM has committed stands in for the resident size, which Java does not tell. */
    Doc memory() {
        long committed = ManagementFactory.getMemoryPoolMXBeans().stream()
                .mapToLong(pool -> pool.getUsage().getCommitted())
                .sum();
        return Doc.of(
                "bits",
                Integer.getInteger("sun.arch.data.model"),
                "resident",
                (int) (committed / MIB),
                "virtual",
                (int) (system.getCommittedVirtualMemorySize() / MIB),
                "supported",
                true);
    }

    /** How many sockets and files the process may have open; null where the system does not say. */
    @Nullable
    Long descriptorLimit() {
        return system instanceof UnixOperatingSystemMXBean unix ? unix.getMaxFileDescriptorCount() : null;
    }
}
