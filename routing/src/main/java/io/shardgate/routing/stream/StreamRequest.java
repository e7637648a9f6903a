package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * A client's change stream as it asked for it, and the pipeline that makes a shard give its part.
 *
 * @param options the {@code $changeStream} stage's, without the place to start
 * @param stages the client's own
 */
record StreamRequest(Command command, Scope scope, Doc options, List<Doc> stages) {
    static final String PRE_IMAGE = "fullDocumentBeforeChange";

    static StreamRequest of(Command command) {
        List<Doc> pipeline = Pipeline.of(command).stages();
        Element stage = Pipeline.operator(pipeline.get(0));
        if (!stage.isDoc()) {
            throw CommandException.at(50808, "$changeStream takes a document");
        }
        Doc options = stage.asDoc().without("resumeAfter", "startAfter", "startAtOperationTime");
        if (!command.body().flag("explain")
                && command.body().require("cursor").asDoc().number("batchSize", 0) < 0) {
            throw ErrorCode.BAD_VALUE.error("the cursor's batchSize cannot be negative");
        }
        if (command.isInTransaction()) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error(
                    "a change stream cannot be opened in a transaction");
        }
        if (command.body().flag("explain")) {
            throw CommandException.unsupported("explain of a change stream", "explain it on a shard");
        }
        if (options.flag("allChangesForCluster")) {
            if (!command.database().equals("admin") || command.subject().isString()) {
                throw ErrorCode.INVALID_OPTIONS.error(
                        "a stream of the whole cluster must be opened on admin, with aggregate:1");
            }
            return new StreamRequest(command, Scope.CLUSTER, options, pipeline.subList(1, pipeline.size()));
        }
        if (Names.isInternal(command.database())) {
            throw ErrorCode.INVALID_NAMESPACE.error(
                    "a change stream cannot be opened on the database " + command.database());
        }
        Names.checkDatabase(command.database());
        Scope scope =
                command.subject().isString() ? Scope.of(command.namespace()) : Scope.ofDatabase(command.database());
        return new StreamRequest(command, scope, options, pipeline.subList(1, pipeline.size()));
    }

    /** The place that the client asked to start from; empty for the present. */
    Optional<Position> start(Tokens tokens, ShardMap map) {
        Doc given = Pipeline.operator(Pipeline.of(command).stages().get(0)).asDoc();
        Element token = given.has("resumeAfter") ? given.get("resumeAfter") : given.get("startAfter");
        Element time = given.get("startAtOperationTime");
        if (given.has("resumeAfter") && given.has("startAfter")) {
            throw CommandException.at(50865, "a change stream cannot take both resumeAfter and startAfter");
        }
        if (token == null) {
            return Optional.ofNullable(time).map(each -> reachable(Position.at(each.asTimestamp()), map));
        }
        if (time != null) {
            throw CommandException.at(40674, "a change stream cannot take both a token and startAtOperationTime");
        }
        Position position = reachable(tokens.decode(token.asDoc()), map);
        ShardToken event = position.event();
        if (event != null && map.shard(position.shard()) == null) {
            throw ErrorCode.INVALID_RESUME_TOKEN.error("the resume token names a shard that the cluster does not have");
        }
        if (event != null && event.isInvalidate() && token.isNamed("resumeAfter")) {
            throw ErrorCode.INVALID_RESUME_TOKEN.error("resumeAfter cannot go on from an invalidate; use startAfter");
        }
        if (event != null && token.isNamed("startAfter")) {
            Dialect.of(map, position.shard()).require(position.shard(), Dialect.Feature.START_AFTER);
        }
        return Optional.of(position);
    }

    private static Position reachable(Position start, ShardMap map) {
        for (String shard : map.departures().lostBefore().keySet()) {
            if (map.departures().hasLost(shard, start.time())) {
                throw new CommandException(historyLost(shard));
            }
        }
        return start;
    }

    static Doc historyLost(String shard) {
        return Replies.withLabel(
                ErrorCode.CHANGE_STREAM_HISTORY_LOST.reply(
                        "the stream would miss events from before shard " + shard + " was emptied for its removal"),
                "NonResumableChangeStreamError");
    }

    /** Whether a lookout sees all that this stream can show, which an option that the router does not know may change. */
    boolean suitsLookouts() {
        return options.without("allChangesForCluster", "fullDocument", PRE_IMAGE, "showExpandedEvents")
                .isEmpty();
    }

    boolean splitsEvents() {
        return stages.stream().anyMatch(stage -> stage.has("$changeStreamSplitLargeEvent"));
    }

    String namespace() {
        return command.database() + "."
                + (command.subject().isString() ? command.subject().asString() : "$cmd.aggregate");
    }

    /** Whether an invalidate on the shard is the stream's. DDL reaches the home shard last. */
    boolean endsOn(String shard, ShardMap map) {
        return scope.database() != null && shard.equals(map.homeOf(scope.database()));
    }

    /** The aggregate that opens a shard's cursor. */
    Command aggregate(OwnStages ownStages, Doc start, Doc cursor) {

        List<Doc> pipeline = new ArrayList<>();
        pipeline.add(Doc.of(
                "$changeStream",
                (ownStages.borrowPreImages() ? options.with(PRE_IMAGE, "whenAvailable") : options).plus(start)));
        pipeline.addAll(ownStages.stages());

        pipeline.addAll(ownStages.needsLookups() && !splitsEvents() ? List.of() : stages);
        // The shards' cursors outlive single requests, so they belong to no session of the client's.
        Doc body = command.body().without("lsid", "maxTimeMS", "apiVersion", "apiStrict", "apiDeprecationErrors");
        Doc concern = body.doc("readConcern").only("level");
        return command.withBody(body.with("pipeline", pipeline)
                .with("cursor", cursor)
                .with("readConcern", concern.isEmpty() ? null : concern));
    }
}
