package io.shardgate.proxy.cli;

import ch.qos.logback.classic.pattern.ThrowableProxyConverter;
import ch.qos.logback.classic.spi.ILoggingEvent;

/** Writes a log event's message and exception on one line, so that text from a client cannot forge another event. */
public final class OneLineConverter extends ThrowableProxyConverter {
    @Override
    public String convert(ILoggingEvent event) {
        String exception = super.convert(event).strip();
        return Text.oneLine(event.getFormattedMessage() + (exception.isEmpty() ? "" : ": " + exception));
    }
}
