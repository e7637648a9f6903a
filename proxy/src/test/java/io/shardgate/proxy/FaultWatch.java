package io.shardgate.proxy;

import static org.assertj.core.api.Assertions.assertThat;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.LoggerContext;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.AppenderBase;
import io.netty.buffer.ByteBufAllocator;
import io.netty.util.ResourceLeakDetector;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Fails any test class during which a buffer leaked or the router logged an exception that it did not expect. */
public final class FaultWatch implements BeforeAllCallback, AfterAllCallback {
    private static final Queue<String> FAULTS = new ConcurrentLinkedQueue<>();
    private static final AppenderBase<ILoggingEvent> APPENDER = new AppenderBase<>() {
        @Override
        protected void append(ILoggingEvent event) {
            boolean leak = event.getLoggerName().equals(ResourceLeakDetector.class.getName());
            if (event.getLevel().isGreaterOrEqual(Level.WARN) && (leak || event.getThrowableProxy() != null)) {
                FAULTS.add(event.getFormattedMessage()
                        + (leak
                                ? ""
                                : ": " + event.getThrowableProxy().getClassName() + " "
                                        + event.getThrowableProxy().getMessage()));
            }
        }
    };

    @Override
    public void beforeAll(ExtensionContext context) {
        assertThat(ResourceLeakDetector.getLevel()).isEqualTo(ResourceLeakDetector.Level.PARANOID);
        APPENDER.start();
        ((LoggerContext) LoggerFactory.getILoggerFactory())
                .getLogger(Logger.ROOT_LOGGER_NAME)
                .addAppender(APPENDER);
    }

    @Override
    public void afterAll(ExtensionContext context) {
        assertThat(drain()).isEmpty();
    }

    /** A leak is reported at the first allocation after its buffer has been collected. */
    public static List<String> drain() {
        System.gc();
        ByteBufAllocator.DEFAULT.directBuffer().release();
        List<String> faults = List.copyOf(FAULTS);
        FAULTS.clear();
        return faults;
    }
}
