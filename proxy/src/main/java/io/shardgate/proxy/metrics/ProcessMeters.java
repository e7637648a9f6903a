package io.shardgate.proxy.metrics;

import com.sun.management.ThreadMXBean;
import com.sun.management.UnixOperatingSystemMXBean;
import io.micrometer.core.instrument.Timer;
import io.netty.util.internal.PlatformDependent;
import io.shardgate.proxy.net.Loops;
import java.lang.management.BufferPoolMXBean;
import java.lang.management.GarbageCollectorMXBean;
import java.lang.management.ManagementFactory;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.ToLongFunction;

/** The series of the process. Micrometer's own binders would come without the prefix, and some only after a collection. */
final class ProcessMeters {
    private static final Duration PROBE_INTERVAL = Duration.ofMillis(250);

    private ProcessMeters() {}

    static void register(Meters meters, Loops loops, String version) {
        Runtime runtime = Runtime.getRuntime();
        meters.gauge(
                "build.info",
                "The versions of the router and of Java",
                () -> 1,
                "version",
                version,
                "java",
                Runtime.version().toString());
        meters.gauge(
                "jvm.heap.used.bytes",
                "The heap in use, garbage included",
                () -> runtime.totalMemory() - runtime.freeMemory());
        meters.gauge("jvm.heap.max.bytes", "The heap's limit", runtime::maxMemory);
        meters.counter(
                "jvm.gc.seconds",
                "The time spent collecting garbage",
                () -> ManagementFactory.getGarbageCollectorMXBeans().stream()
                                .mapToLong(GarbageCollectorMXBean::getCollectionTime)
                                .sum()
                        / 1e3);
        meters.gauge(
                "jvm.threads",
                "Live threads",
                () -> ManagementFactory.getThreadMXBean().getThreadCount());
        meters.gauge("direct.memory.used.bytes", "Network buffers, outside the heap", ProcessMeters::directBytes);
        meters.gauge("process.cpus", "The cores that the process may use", runtime::availableProcessors);
        meters.gauge(
                "process.start.time.seconds",
                "When the process started",
                () -> ManagementFactory.getRuntimeMXBean().getStartTime() / 1e3);
        meters.counter(
                "process.cpu.seconds",
                "CPU time",
                () -> ProcessHandle.current()
                        .info()
                        .totalCpuDuration()
                        .map(Meters::seconds)
                        .orElse(0.0));
        meters.gauge(
                "process.open.files",
                "Open files and sockets",
                () -> unix(UnixOperatingSystemMXBean::getOpenFileDescriptorCount));
        meters.gauge(
                "process.max.files",
                "The limit on open files and sockets",
                () -> unix(UnixOperatingSystemMXBean::getMaxFileDescriptorCount));
        Timer delay = meters.histogram("event.loop.delay", "How late a timer runs on an event loop", Meters.LATENCY);
        LongAdder allocated =
                meters.counter("event.loop.allocated.bytes", "The heap that the event loops have allocated");
        loops.all().forEach(loop -> loop.execute(() -> probe(loops, delay, allocated, 0)));
    }

    private static void probe(Loops loops, Timer delay, LongAdder allocated, long allocatedBefore) {
        long due = System.nanoTime() + PROBE_INTERVAL.toNanos();
        loops.schedule(PROBE_INTERVAL, () -> {
            delay.record(Math.max(0, System.nanoTime() - due), TimeUnit.NANOSECONDS);
            long allocatedNow = ManagementFactory.getThreadMXBean() instanceof ThreadMXBean threads
                    ? threads.getCurrentThreadAllocatedBytes()
                    : 0;
            allocated.add(allocatedNow - allocatedBefore);
            probe(loops, delay, allocated, allocatedNow);
        });
    }

    /** Where it can, Netty allocates past the JDK's books and keeps its own. */
    private static double directBytes() {
        long jdks = ManagementFactory.getPlatformMXBeans(BufferPoolMXBean.class).stream()
                .filter(pool -> pool.getName().equals("direct"))
                .mapToLong(BufferPoolMXBean::getMemoryUsed)
                .sum();
        return jdks + Math.max(0, PlatformDependent.usedDirectMemory());
    }

    private static double unix(ToLongFunction<UnixOperatingSystemMXBean> figure) {
        return ManagementFactory.getOperatingSystemMXBean() instanceof UnixOperatingSystemMXBean system
                ? figure.applyAsLong(system)
                : Double.NaN;
    }
}
