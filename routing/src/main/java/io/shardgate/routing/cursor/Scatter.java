package io.shardgate.routing.cursor;

import io.shardgate.routing.command.Command;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * What each of some shards is asked, and how their results become one.
 *
 * @param commands by shard, in the order in which ties are settled
 * @param order null for any order
 *
 */
public record Scatter(
        Map<String, Command> commands, @Nullable SortOrder order, Unwrap unwrap, Window window) {
    /** One shard's results as they are. */
    public static Scatter of(String shard, Command command) {
        return new Scatter(Map.of(shard, command), null, Unwrap.NOTHING, Window.ALL);
    }

    public static Map<String, Command> each(List<String> shards, Function<String, Command> command) {
        Map<String, Command> commands = new LinkedHashMap<>();
        shards.forEach(shard -> commands.put(shard, command.apply(shard)));
        return commands;
    }

    /** The batch size to open the shards' cursors with, so that a skip does not take a round trip a document. */
    public static @Nullable Long batchSize(@Nullable Long requested, Window window) {
        if (requested == null && window.skip() == 0) {
            return null;
        }
        long size = requested == null ? Cursors.FIRST_BATCH_SIZE : requested;
        return size == 0 ? 0 : Math.min(Integer.MAX_VALUE, Window.sum(size, window.skip()));
    }
}
