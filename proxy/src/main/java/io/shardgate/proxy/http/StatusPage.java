package io.shardgate.proxy.http;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.shardgate.proxy.http.ClusterStatus.Layout;
import io.shardgate.proxy.http.ClusterStatus.LeaseState;
import io.shardgate.proxy.http.ClusterStatus.MoveState;
import io.shardgate.proxy.http.ClusterStatus.Pause;
import io.shardgate.proxy.http.ClusterStatus.RouterState;
import io.shardgate.proxy.http.ClusterStatus.ShardState;
import io.shardgate.proxy.metrics.ScatteredShapes;
import io.shardgate.routing.report.MoveProgress;
import io.shardgate.shardmap.Move;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.Base64;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;

/** A status as one page of HTML, without scripts. */
final class StatusPage {
    private static final String STYLE = readStyle();

    /** Allows the page's own style sheet and its empty icon, and nothing else. */
    static final String POLICY = "default-src 'none'; style-src 'sha256-" + digest(STYLE)
            + "'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

    private static final int REFRESH_SECONDS = 5;
    private static final int MOST_ROWS = 100;
    private static final int SHORT_ID = 8;
    private static final DateTimeFormatter TIME = DateTimeFormatter.ofPattern("yyyy-MM-dd HH:mm:ss 'UTC'", Locale.ROOT)
            .withZone(ZoneOffset.UTC);

    private final ClusterStatus status;
    private final RangeBars bars;
    private final long usableShards;

    private StatusPage(ClusterStatus status) {
        this.status = status;
        this.bars = new RangeBars(status.shards());
        this.usableShards = status.shards().stream()
                .filter(shard -> shard.lease() != LeaseState.LOST)
                .count();
    }

    static String render(ClusterStatus status) {
        return new StatusPage(status).page().toString();
    }

    private Html page() {
        return Html.of(
                """
                <!doctype html>
                <html lang="en"><head><meta charset="utf-8">
                <meta name="viewport" content="width=device-width, initial-scale=1">
                <meta http-equiv="refresh" content="%s">
                <title>shardgate status</title><link rel="icon" href="data:,"><style>%s</style></head>
                <body><header><h1>shardgate</h1>%s<small>map version %s · %s</small></header>
                <main>%s%s<div class="pair">%s%s</div>%s%s</main>
                <footer><small>shardgate %s · refreshes every %s s · <a href="metrics">metrics</a> ·
                <a href="health/ready">readiness</a></small></footer></body></html>
                """,
                REFRESH_SECONDS,
                Html.verbatim(STYLE),
                verdict(),
                status.mapVersion(),
                TIME.format(status.time()),
                pauses(),
                moves(),
                shards(),
                routers(),
                collections(),
                shapes(),
                status.version(),
                REFRESH_SECONDS);
    }

    private Html verdict() {
        int all = status.shards().size();
        if (status.stopping()) {
            return state("warn", "This router is stopping");
        }
        if (all == 0) {
            return state("warn", "No shards yet");
        }
        long troubled = status.shards().stream()
                .filter(shard -> shard.lease() != LeaseState.LIVE || shard.primary() == null)
                .count();
        if (usableShards < all) {
            return state("bad", (all - usableShards) + " of " + Words.count(all, "shard") + " down");
        }
        return troubled > 0
                ? state("warn", troubled + " of " + Words.count(all, "shard") + " not answering")
                : state("good", Words.count(all, "shard") + " up");
    }

    private Html shards() {
        if (status.shards().isEmpty()) {
            return section("Shards", note("None. Add one with addShard or --shard."));
        }
        return section(
                "Shards",
                table(
                        Html.of("<th>Shard</th><th>Primary</th><th>Lease</th><th class=\"n\">Ranges</th>"),
                        Html.join(status.shards().stream().map(this::shard))));
    }

    private Html shard(ShardState shard) {
        String primary = shard.primary();
        return Html.of(
                "<tr><td>%s</td><td>%s</td><td>%s</td><td class=\"n\">%s</td></tr>\n",
                bars.label(shard.name()),
                primary == null ? state("bad", "none") : Html.of("<code>%s</code>", primary),
                switch (shard.lease()) {
                    case LIVE -> state("good", "live");
                    case LATE -> state("warn", "late");
                    case LOST -> state("bad", "lost");
                },
                Words.number(shard.ranges()));
    }

    private Html routers() {
        if (status.routers().isEmpty()) {
            return section("Routers", note("Unknown, as this router reaches no shard."));
        }
        Html head = Html.of("<th>Router</th><th>Id</th><th class=\"n\">Map</th><th class=\"n\">Leases</th>");
        return section("Routers", boundedTable(head, status.routers(), this::router));
    }

    private Html router(RouterState router) {
        String leases = router.leases() + " of " + status.shards().size();
        return Html.of(
                "<tr><td><code>%s</code>%s</td><td><code>%s</code></td><td class=\"n\">%s</td><td class=\"n\">%s</td></tr>\n",
                requireNonNullElse(router.address(), "unknown"),
                router.self() ? Html.of(" <small>this one</small>") : Html.NOTHING,
                shortId(router.id()),
                router.mapVersion(),
                router.leases() < usableShards ? state("warn", leases) : leases);
    }

    private Html pauses() {
        Html head = Html.of("<th>Paused</th><th>Change</th><th>Router</th>");
        return status.pauses().isEmpty()
                ? Html.NOTHING
                : section("Changes under way", boundedTable(head, status.pauses(), StatusPage::pause));
    }

    private static Html pause(Pause pause) {
        return Html.of(
                "<tr><td>%s</td><td>%s</td><td><code>%s</code></td></tr>\n",
                pause.scope(), pause.kind().name().toLowerCase(Locale.ROOT).replace('_', ' '), shortId(pause.router()));
    }

    private Html moves() {
        Html head = Html.of("<th>Collection</th><th>From</th><th>To</th><th>Phase</th><th>Progress</th><th>Since</th>");
        return status.moves().isEmpty()
                ? Html.NOTHING
                : section("Moves", boundedTable(head, status.moves(), this::move));
    }

    private Html move(MoveState move) {
        String phase = MoveProgress.words(move.phase());
        return Html.of(
                "<tr><td>%s</td><td>%s</td><td>%s</td><td>%s</td><td>%s</td><td>%s</td></tr>\n",
                move.namespace(),
                bars.label(move.donor()),
                bars.label(move.recipient()),
                move.phase() == Move.Phase.UNDOING ? state("warn", phase) : phase,
                progress(move),
                TIME.format(move.started()));
    }

    private static Html progress(MoveState move) {
        MoveProgress progress = move.progress();
        if (progress == null) {
            return Html.of("<small>on router <code>%s</code></small>", shortId(move.router()));
        }
        return progress.expectedDocuments() == 0
                ? Html.of("%s", progress)
                : Html.of(
                        "<progress value=\"%s\" max=\"%s\"></progress> %s",
                        progress.documents(), progress.expectedDocuments(), progress);
    }

    private Html collections() {
        int hidden = status.collectionCount() - status.collections().size();
        return section(
                "Sharded collections",
                note(
                        status.collections().isEmpty()
                                ? "None. Shard one with shardCollection."
                                : "Ranges in key order. A width counts ranges, not documents."),
                Html.join(status.collections().stream().map(this::collection)),
                hidden > 0 ? note("And " + Words.number(hidden) + " more, none with more ranges.") : Html.NOTHING);
    }

    private Html collection(Layout layout) {
        return Html.of(
                "<article><div class=\"line\"><h3>%s</h3><code>%s</code><small>%s%s</small></div>%s%s</article>\n",
                layout.namespace(),
                layout.key(),
                Words.count(layout.ranges(), "range"),
                layout.runs().isEmpty() ? ", too mixed to draw in order: grouped by shard" : "",
                bars.bar(layout),
                bars.legend(layout));
    }

    private Html shapes() {
        String title = "Most scattered queries";
        if (status.shapes().isEmpty()) {
            return section(title, note("None on this router so far."));
        }
        return section(
                title,
                note("Requests to this router that went to several shards, without their values."),
                Html.join(status.shapes().stream().map(StatusPage::shape)));
    }

    private static Html shape(ScatteredShapes.Entry shape) {
        return Html.of(
                """
                <article class="shape"><div><div class="line"><h3>%s</h3><span>%s</span><small>from <bdi>%s</bdi></small></div>
                <code>%s</code> <small>%s</small></div>
                <div class="n"><b>%s</b> <small>%s · %s each</small></div></article>
                """,
                shape.collection(),
                shape.command(),
                shape.application(),
                shape.shape(),
                shape.why(),
                Words.count(shape.count(), "time"),
                Words.count(shape.shards(), "shard"),
                Words.millis((double) shape.nanos() / Math.max(1, shape.count())));
    }

    private static Html section(String title, Html... parts) {
        return Html.of("<section><h2>%s</h2>%s</section>\n", title, Html.join(List.of(parts).stream()));
    }

    private static Html table(Html head, Html rows) {
        return Html.of("<table><thead><tr>%s</tr></thead><tbody>%s</tbody></table>", head, rows);
    }

    private static <T> Html boundedTable(Html head, List<T> items, Function<T, Html> row) {
        int hidden = items.size() - MOST_ROWS;
        return Html.of(
                "%s%s",
                table(head, Html.join(items.stream().limit(MOST_ROWS).map(row))),
                hidden > 0 ? note("And " + Words.number(hidden) + " more.") : Html.NOTHING);
    }

    private static Html note(String text) {
        return Html.of("<p><small>%s</small></p>", text);
    }

    private static Html state(String level, String text) {
        return Html.of("<span class=\"state %s\">%s</span>", level, text);
    }

    private static String shortId(String id) {
        return id.substring(0, Math.min(SHORT_ID, id.length()));
    }

    private static String readStyle() {
        try (InputStream style = requireNonNull(StatusPage.class.getResourceAsStream("status.css"))) {
            // A browser takes the digest after it has made the line ends uniform.
            return new String(style.readAllBytes(), UTF_8).replace("\r\n", "\n");
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private static String digest(String text) {
        try {
            return Base64.getEncoder()
                    .encodeToString(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8)));
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }
}
