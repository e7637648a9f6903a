package io.shardgate.proxy.inspect;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.report.MoveProgress;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** A {@link Survey} as lines for a person. Names are as they came, so each line must be made safe to print. */
public final class StatusText {
    private static final int MOST_RANGES = 10;
    private static final int SHORT_ID = 8;
    private static final List<String> UNITS = List.of("KiB", "MiB", "GiB", "TiB", "PiB");

    private final List<String> lines = new ArrayList<>();

    private StatusText() {}

    public static List<String> of(Doc survey) {
        StatusText text = new StatusText();
        text.write(survey);
        return text.lines;
    }

    private void write(Doc survey) {
        Doc map = survey.doc("map");
        lines.add(
                "Map " + map.string("id") + ", version " + map.number("version", 0) + ", at " + survey.string("time"));
        lines.add("Balancer: " + balancer(survey.doc("balancer")));
        section(
                "Shards",
                survey.docs("shards"),
                List.of("SHARD", "PRIMARY", "STATE"),
                shard -> List.of(shard.string("name"), cell(shard, "primary"), state(shard)));
        section(
                "Routers",
                survey.docs("routers"),
                List.of("ADDRESS", "ID", "MAP", "LEASES"),
                router -> List.of(
                        cell(router, "address"),
                        shortId(router.string("id")),
                        cell(router, "mapVersion"),
                        cell(router, "leases")));
        section(
                "Databases",
                survey.docs("databases"),
                List.of("DATABASE", "HOME"),
                database -> List.of(database.string("name"), database.string("home")));
        survey.docs("collections").forEach(this::collection);
        section(
                "Moves",
                survey.docs("moves"),
                List.of("COLLECTION", "FROM", "TO", "PHASE", "SINCE", "PROGRESS", "RANGE"),
                move -> List.of(
                        move.string("namespace"),
                        move.string("from"),
                        move.string("to"),
                        move.string("phase"),
                        move.string("started"),
                        progress(move.doc("progress")),
                        bounds(move)));
        section(
                "Paused by a change",
                survey.docs("changes"),
                List.of("PAUSED", "CHANGE", "ROUTER"),
                change -> List.of(
                        change.string("scope"),
                        change.string("kind").replace('_', ' '),
                        shortId(change.string("router"))));
    }

    private static String balancer(Doc balancer) {
        long limit = balancer.number("bytesPerSecond", 0);
        Doc window = balancer.doc("window");
        return (balancer.flag("enabled") ? "on" : "off")
                + (window.isEmpty()
                        ? ""
                        : ", with a window from " + window.string("start") + " to " + window.string("stop") + " UTC")
                + (limit == 0 ? "" : "; moves copy at most " + bytes(limit) + " a second");
    }

    private static String state(Doc shard) {
        String health = shard.require("problem").isNull() ? "up" : "NOT READ";
        return shard.flag("draining") ? health + ", draining" : health;
    }

    private void collection(Doc collection) {
        String title = "Collection " + collection.string("namespace") + ", key " + collection.doc("key")
                + (collection.flag("unique") ? ", unique" : "")
                + (collection.flag("noBalance") ? ", not balanced" : "");
        section(
                title,
                collection.docs("shards"),
                List.of("SHARD", "RANGES", "DOCUMENTS", "SIZE"),
                share -> List.of(
                        share.string("shard"),
                        cell(share, "ranges"),
                        cell(share, "documents"),
                        share.require("bytes").isNull() ? "?" : bytes(share.number("bytes", 0))));
        List<Doc> ranges = collection.docs("ranges");
        lines.add("");
        table(
                List.of("OWNER", "RANGE"),
                ranges.stream().limit(MOST_RANGES).map(range -> List.of(range.string("shard"), bounds(range))));
        if (ranges.size() > MOST_RANGES) {
            lines.add("  and " + number(ranges.size() - MOST_RANGES) + " more, which --json lists");
        }
    }

    private void section(String title, List<Doc> items, List<String> head, Function<Doc, List<String>> row) {
        lines.add("");
        lines.add(items.isEmpty() ? title + ": none" : title);
        if (!items.isEmpty()) {
            table(head, items.stream().map(row));
        }
    }

    private void table(List<String> head, Stream<List<String>> body) {
        List<List<String>> rows = Stream.concat(Stream.of(head), body).toList();
        int[] widths = IntStream.range(0, head.size())
                .map(column -> rows.stream()
                        .mapToInt(row -> row.get(column).length())
                        .max()
                        .orElseThrow())
                .toArray();
        for (List<String> row : rows) {
            StringBuilder line = new StringBuilder();
            for (int column = 0; column < widths.length; column++) {
                String cell = row.get(column);
                line.append("  ")
                        .append(cell)
                        .append(" ".repeat(column + 1 == widths.length ? 0 : widths[column] - cell.length()));
            }
            lines.add(line.toString());
        }
    }

    private static String progress(Doc progress) {
        return progress.isEmpty() ? "?" : MoveProgress.fromDoc(progress).toString();
    }

    private static String bounds(Doc range) {
        return bound(range.doc("min")) + " to " + bound(range.doc("max"));
    }

    private static String bound(Doc key) {
        return key.toString().replace("{\"$minKey\": 1}", "MinKey").replace("{\"$maxKey\": 1}", "MaxKey");
    }

    private static String cell(Doc item, String field) {
        Element value = item.require(field);
        if (value.isNull()) {
            return "?";
        }
        return value.isString() ? value.asString() : number(value.asLong());
    }

    private static String shortId(String id) {
        return id.substring(0, Math.min(SHORT_ID, id.length()));
    }

    /** With commas, whatever the machine's locale. */
    public static String number(long value) {
        return String.format(Locale.ROOT, "%,d", value);
    }

    private static String bytes(long count) {
        int power = (63 - Long.numberOfLeadingZeros(count | 1)) / 10;
        return power == 0 || power > UNITS.size()
                ? count + " B"
                : String.format(Locale.ROOT, "%.1f %s", count / Math.pow(1024, power), UNITS.get(power - 1));
    }
}
