package io.shardgate.proxy.metrics;

import io.micrometer.core.instrument.MeterRegistry;
import java.util.concurrent.atomic.LongAdder;

/** The reads and writes of one application or collection. */
record Usage(LongAdder targeted, LongAdder scattered, LongAdder errors, LongAdder nanos) {
    static Usage of(Meters meters, String kind) {
        String description = "Reads and writes, by whether a filter needed several shards";
        return new Usage(
                meters.counter(kind + ".requests", description, "routing", "targeted"),
                meters.counter(kind + ".requests", description, "routing", "scattered"),
                meters.counter(kind + ".errors", "Reads and writes that failed"),
                meters.timeCounter(kind + ".busy.seconds", "The time that reads and writes took"));
    }

    static Usage ofApplication(MeterRegistry registry, String name) {
        return of(new Meters(registry, "application", name), "application");
    }

    boolean isUnused() {
        return targeted.sum() + scattered.sum() == 0;
    }

    void count(Served served) {
        (served.scatteredBecause() == null ? targeted : scattered).increment();
        nanos.add(served.nanos());
        if (!served.clean()) {
            errors.increment();
        }
    }
}
