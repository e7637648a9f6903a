package io.shardgate.proxy.cli;

import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.OutputStreamAppender;
import java.util.Locale;
import org.slf4j.LoggerFactory;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** How the log is written. A process starts with text, as {@code logback.xml} has it. */
enum LogFormat {
    TEXT,
    JSON;

    static LogFormat parse(String text) {
        return switch (text.strip().toLowerCase(Locale.ROOT)) {
            case "text" -> TEXT;
            case "json" -> JSON;
            default -> throw new TypeConversionException(Text.quote(text) + " is not a log format; use text or json");
        };
    }

    void use() {
        Logger root = (Logger) LoggerFactory.getLogger(Logger.ROOT_LOGGER_NAME);
        if (this == JSON && root.getAppender("stderr") instanceof OutputStreamAppender<ILoggingEvent> stderr) {
            JsonLineEncoder encoder = new JsonLineEncoder();
            encoder.setContext(root.getLoggerContext());
            encoder.start();
            stderr.setEncoder(encoder);
        }
    }

    static final class Converter implements ITypeConverter<LogFormat> {
        @Override
        public LogFormat convert(String text) {
            return parse(text);
        }
    }
}
