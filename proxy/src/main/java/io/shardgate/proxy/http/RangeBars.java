package io.shardgate.proxy.http;

import io.shardgate.proxy.http.ClusterStatus.Layout;
import io.shardgate.proxy.http.ClusterStatus.ShardState;
import io.shardgate.proxy.http.ClusterStatus.Share;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.Stream;

/** Draws collections' ranges. Each shard has a colour and, since colours repeat and not everyone sees them, a letter. */
final class RangeBars {
    /** As many as the style sheet has. */
    private static final int COLOURS = 8;

    private static final int LETTERS = 26;

    /** A narrower piece has no room for its letter on a phone. */
    private static final double LETTERED_PERCENT = 3;

    private final Map<String, Integer> places = new HashMap<>();

    RangeBars(List<ShardState> shards) {
        shards.forEach(shard -> places.put(shard.name(), places.size()));
    }

    /** The shard's name behind its mark. */
    Html label(String shard) {
        return Html.of("<span class=\"mark c%s\">%s</span>%s", colour(shard), letter(shard), shard);
    }

    /** SVG, because a width in HTML needs a style attribute, which the page's policy forbids. */
    Html bar(Layout layout) {
        Stream.Builder<Html> pieces = Stream.builder();
        double start = 0;
        for (Share share : layout.runs().isEmpty() ? layout.shares() : layout.runs()) {
            double width = 100.0 * share.ranges() / layout.ranges();
            pieces.add(Html.of(
                    "<rect class=\"c%s\" x=\"%s\" width=\"%s\" height=\"100%%\"><title>%s: %s</title></rect>",
                    colour(share.shard()),
                    percent(start),
                    percent(width),
                    share.shard(),
                    Words.count(share.ranges(), "range")));
            if (width >= LETTERED_PERCENT) {
                pieces.add(Html.of(
                        "<text x=\"%s\" y=\"50%%\">%s</text>", percent(start + width / 2), letter(share.shard())));
            }
            start += width;
        }
        return Html.of("<svg class=\"bar\" aria-hidden=\"true\">%s</svg>", Html.join(pieces.build()));
    }

    Html legend(Layout layout) {
        return Html.of(
                "<ul class=\"legend\">%s</ul>",
                Html.join(layout.shares().stream()
                        .map(share -> Html.of(
                                "<li>%s <small>%s</small></li>",
                                label(share.shard()), Words.count(share.ranges(), "range")))));
    }

    private int colour(String shard) {
        return places.getOrDefault(shard, 0) % COLOURS;
    }

    private String letter(String shard) {
        int place = places.getOrDefault(shard, 0);
        return Character.toString('A' + place % LETTERS) + (place < LETTERS ? "" : place / LETTERS + 1);
    }

    private static String percent(double value) {
        return String.format(Locale.ROOT, "%.2f%%", value);
    }
}
