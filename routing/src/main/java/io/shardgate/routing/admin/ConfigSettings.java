package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.shardmap.Balancing;
import java.time.LocalTime;
import java.time.format.DateTimeFormatter;
import java.time.format.DateTimeParseException;
import java.time.format.ResolverStyle;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/** The balancer's settings as the documents of {@code config.settings}, and back. */
public final class ConfigSettings {
    private static final DateTimeFormatter TIME =
            DateTimeFormatter.ofPattern("H:mm", Locale.ROOT).withResolverStyle(ResolverStyle.STRICT);

    private ConfigSettings() {}

    static List<Doc> documents(Balancing settings) {
        Balancing.Window window = settings.window();
        Doc hours = window == null ? null : window.toDoc();
        return List.of(
                Doc.of(
                        "_id",
                        "balancer",
                        "mode",
                        settings.enabled() ? "full" : "off",
                        "stopped",
                        !settings.enabled(),
                        "activeWindow",
                        hours,
                        "maxBytesPerSecond",
                        settings.bytesPerSecond() == 0 ? null : settings.bytesPerSecond()),
                Doc.of("_id", "chunksize", "value", shown(settings.rangeMegabytes())),
                Doc.of("_id", "autosplit", "enabled", false),
                Doc.of("_id", "automerge", "enabled", false));
    }

    /** The settings with one field of one document changed; a null value gives it its default. */
    static Balancing with(Balancing settings, String id, String field, @Nullable Element value) {
        return switch (id + " " + field) {
            case "balancer stopped" -> settings.withEnabled(value != null && !value.asBoolean());
            case "balancer mode" -> settings.withEnabled(value != null && isOn(value.asString()));
            case "balancer activeWindow" -> settings.withWindow(value == null ? null : window(value.asDoc()));
            case "balancer maxBytesPerSecond" -> settings.withBytesPerSecond(value == null ? 0 : speed(value));
            case "chunksize value" ->
                settings.withRangeMegabytes(value == null ? Balancing.DEFAULT.rangeMegabytes() : megabytes(value));
            default ->
                throw CommandException.unsupported(
                        "the field '" + field + "' of the setting '" + id + "'",
                        "set the balancer's stopped, activeWindow or maxBytesPerSecond, or chunksize's value");
        };
    }

    /** A range size from a user. Fractions are for trying the balancer on little data. */
    public static double megabytes(Element value) {
        double size = value.asDouble();
        if (!(size >= 0.001 && size <= 1024)) {
            throw ErrorCode.BAD_VALUE.error("the chunk size must be from 0.001 to 1024 megabytes");
        }
        return size;
    }

    /** A whole number of megabytes is shown as an int. */
    public static Object shown(double megabytes) {
        return megabytes == Math.rint(megabytes) ? (Object) (int) megabytes : (Object) megabytes;
    }

    private static boolean isOn(String mode) {
        if (!mode.equals("full") && !mode.equals("off")) {
            throw ErrorCode.BAD_VALUE.error("the balancer's mode must be 'full' or 'off'");
        }
        return mode.equals("full");
    }

    static long speed(Element value) {
        double speed = value.asDouble();
        if (!(speed == 0 || speed >= 1)) {
            throw ErrorCode.BAD_VALUE.error("maxBytesPerSecond must be at least 1, or 0 for no limit");
        }
        return (long) speed;
    }

    private static Balancing.Window window(Doc given) {
        CommandException refusal = ErrorCode.BAD_VALUE.error(
                "activeWindow must be two different times in UTC, as in {start: '23:00', stop: '06:00'}");
        try {
            LocalTime start = LocalTime.parse(given.string("start", ""), TIME);
            LocalTime stop = LocalTime.parse(given.string("stop", ""), TIME);
            if (start.equals(stop) || !given.without("start", "stop").isEmpty()) {
                throw refusal;
            }
            return new Balancing.Window(start, stop);
        } catch (DateTimeParseException e) {
            throw refusal;
        }
    }
}
