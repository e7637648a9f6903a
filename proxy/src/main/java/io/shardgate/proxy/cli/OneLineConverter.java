package io.shardgate.proxy.cli;

import ch.qos.logback.classic.pattern.ThrowableProxyConverter;
import ch.qos.logback.classic.spi.ILoggingEvent;
import org.slf4j.event.KeyValuePair;

/**
 * Writes a log event's message, key-value pairs and exception on one line, so that text from a client cannot forge
 * another event or another pair.
 */
public final class OneLineConverter extends ThrowableProxyConverter {
    @Override
    public String convert(ILoggingEvent event) {
        StringBuilder line = new StringBuilder().append(event.getFormattedMessage());
        if (event.getKeyValuePairs() != null) {
            for (KeyValuePair pair : event.getKeyValuePairs()) {
                String value = String.valueOf(pair.value).replace("\\", "\\\\").replace("\"", "\\\"");
                line.append(' ').append(pair.key).append("=\"").append(value).append('"');
            }
        }
        String exception = super.convert(event).strip();
        return Text.oneLine(line + (exception.isEmpty() ? "" : ": " + exception));
    }
}
