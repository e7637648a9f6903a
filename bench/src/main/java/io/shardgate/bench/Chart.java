package io.shardgate.bench;

import java.util.LinkedHashMap;
import java.util.Locale;
import java.util.Map;

/** Panels of bars, two to a row. A bar is a median, and its whisker goes from the lowest to the highest measurement. */
final class Chart {
    private static final int PANEL_WIDTH = 420;
    private static final int LABEL_WIDTH = 110;
    private static final int LONGEST_BAR = 230;
    private static final int LINE = 24;

    private final Map<String, Map<String, Samples>> panels = new LinkedHashMap<>();

    void add(String title, Map<String, Samples> bars) {
        panels.put(title, bars);
    }

    String toSvg() {
        int height =
                LINE * (2 + panels.values().stream().mapToInt(Map::size).max().orElse(0));
        StringBuilder svg = new StringBuilder("""
                <svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">
                <rect width="100%%" height="100%%" fill="#fff"/>
                """.formatted(2 * PANEL_WIDTH, (panels.size() + 1) / 2 * height));
        int index = 0;
        for (Map.Entry<String, Map<String, Samples>> panel : panels.entrySet()) {
            svg.append("<g transform=\"translate(%d %d)\">%n".formatted(index % 2 * PANEL_WIDTH, index / 2 * height));
            svg.append("<text x=\"10\" y=\"22\" font-weight=\"bold\">%s</text>%n".formatted(escape(panel.getKey())));
            draw(svg, panel.getValue());
            svg.append("</g>\n");
            index++;
        }
        return svg.append("</svg>\n").toString();
    }

    private static void draw(StringBuilder svg, Map<String, Samples> bars) {
        double scale = LONGEST_BAR
                / bars.values().stream()
                        .mapToDouble(each -> each.percentile(100))
                        .max()
                        .orElse(1);
        int y = LINE + 8;
        for (Map.Entry<String, Samples> bar : bars.entrySet()) {
            Samples samples = bar.getValue();
            double end = LABEL_WIDTH + samples.percentile(100) * scale;
            svg.append(String.format(
                    Locale.ROOT,
                    """
                    <text x="%d" y="%d" text-anchor="end">%s</text>
                    <rect x="%d" y="%d" width="%.1f" height="18" fill="%s"/>
                    <path d="M%.1f %dH%.1f" stroke="#222"/>
                    <text x="%.1f" y="%d">%,.0f</text>
                    """,
                    LABEL_WIDTH - 6,
                    y + 14,
                    escape(bar.getKey()),
                    LABEL_WIDTH,
                    y,
                    samples.median() * scale,
                    bar.getKey().equals(Peer.ROUTER) ? "#2f7ed8" : "#b8c0c8",
                    LABEL_WIDTH + samples.percentile(0) * scale,
                    y + 9,
                    end,
                    end + 6,
                    y + 14,
                    samples.median()));
            y += LINE;
        }
    }

    private static String escape(String text) {
        return text.replace("&", "&amp;").replace("<", "&lt;");
    }
}
