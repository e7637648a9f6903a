package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Amazon DocumentDB, as its guide describes it; this has never met the real service. Where the guide is silent on a
 * feature, it is refused. Streams need no rule of their own for the primary, since every command goes there.
 */
public final class DocumentDb implements Dialect {
    /** Lists the databases and collections whose streams are on. An empty name stands for all. */
    public static final Command LIST_STREAMS = Command.admin(
            Doc.of("aggregate", 1, "pipeline", List.of(Doc.of("$listChangeStreams", 1)), "cursor", Doc.EMPTY));

    private static final Set<String> STREAM_STAGES =
            Set.of("$match", "$project", "$redact", "$addFields", "$replaceRoot");
    private static final int BAD_TOKEN = 9;
    private static final int HISTORY_LOST = 136;

    static final Dialect DIALECT = new DocumentDb();

    private DocumentDb() {}

    @Override
    public boolean has(Feature feature) {
        return false;
    }

    @Override
    public void require(String shard, Feature feature) {
        throw refuse(shard, feature.description());
    }

    @Override
    public @Nullable Doc refusal(String shard, Command command) {
        String lacking = lacking(command);
        return lacking == null ? null : refuse(shard, lacking).reply();
    }

    @Override
    public Doc streamReply(String shard, Doc reply) {
        if (Replies.isOk(reply)) {
            return reply.doc("cursor").has("postBatchResumeToken")
                    ? reply
                    : refuse(shard, "streams without a postBatchResumeToken, which came with 5.0 patch 3.0.11800")
                            .reply();
        }
        long code = reply.number("code", 0);
        String message = "shard " + shard + ": " + reply.string("errmsg", "");
        if (code == HISTORY_LOST) {
            return ErrorCode.CHANGE_STREAM_HISTORY_LOST.reply(message);
        }
        return code == BAD_TOKEN && message.toLowerCase(Locale.ROOT).contains("token")
                ? ErrorCode.INVALID_RESUME_TOKEN.reply(message)
                : reply;
    }

    private static @Nullable String lacking(Command command) {
        Doc body = command.body();
        if (command.isRetryableWrite()) {
            return "retryable writes (set retryWrites=false)";
        }
        if (!body.doc("readConcern").only("afterClusterTime", "atClusterTime").isEmpty()) {
            return "causal consistency or reads at a cluster time";
        }
        if (command.database().equals(Names.ROUTER_DATABASE)) {
            return Feature.ROUTER_RECORDS.description();
        }
        List<Doc> stages = command.name().equals("aggregate") ? body.docs("pipeline") : List.of();
        if (!stages.isEmpty() && stages.get(0).has("$changeStream")) {
            return lackingInStream(stages);
        }
        return body.doc("projection").has("$sortKey")
                        || stages.stream()
                                .anyMatch(stage -> stage.doc("$replaceWith")
                                        .doc("$setField")
                                        .doc("value")
                                        .has("$meta"))
                ? "sorts across shards"
                : null;
    }

    private static @Nullable String lackingInStream(List<Doc> stages) {
        Doc options = stages.get(0).doc("$changeStream");
        if (!options.string("fullDocumentBeforeChange", "off").equals("off")
                || !Set.of("default", "updateLookup").contains(options.string("fullDocument", "default"))) {
            return "pre-images or post-images";
        }
        if (options.flag("showExpandedEvents")) {
            return "showExpandedEvents";
        }
        return stages.stream()
                .skip(1)
                .flatMap(stage -> stage.map(Element::name).stream())
                .filter(name -> !STREAM_STAGES.contains(name))
                .findFirst()
                .map(name -> name + " in a change stream")
                .orElse(null);
    }

    private static CommandException refuse(String shard, String what) {
        return CommandException.unsupported(
                what + " on the DocumentDB shard " + shard, "do without, or keep this data on MongoDB shards");
    }
}
