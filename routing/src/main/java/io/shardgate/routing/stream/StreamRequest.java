package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.KeyPeriod;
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
    private static final Doc IS_WRITE =
            Doc.of("operationType", Doc.of("$in", List.of("insert", "update", "replace", "delete")));
    private static final String PRE_IMAGE = "fullDocumentBeforeChange";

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
            return Optional.ofNullable(time).map(each -> Position.at(each.asTimestamp()));
        }
        if (time != null) {
            throw CommandException.at(40674, "a change stream cannot take both a token and startAtOperationTime");
        }
        Position position = tokens.decode(token.asDoc());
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

    /** An event may split differently when it is read again, so its fragments cannot be told by their tokens alone. */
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

    /** The stages that go before the client's. They follow from the map, so a cursor is reopened when they change. */
    List<Doc> ownStages(String shard, ShardMap map, long since) {
        List<Doc> own = new ArrayList<>();
        if (scope.database() == null) {
            List<String> homed = map.homes().keySet().stream()
                    .filter(name -> shard.equals(map.homeOf(name)))
                    .sorted()
                    .toList();
            own.add(Doc.of(
                    "$match",
                    Doc.of(
                            "$nor",
                            List.of(inDatabases(List.of(Names.ROUTER_DATABASE))),
                            "$or",
                            List.of(IS_WRITE, inDatabases(homed)))));
        } else if (!endsOn(shard, map)) {
            own.add(Doc.of("$match", IS_WRITE));
        }
        List<KeyPeriod> periods = map.keyPeriods(scope).stream()
                .filter(period -> !ClusterClock.isBefore(period.until(), since))
                .toList();
        if (!periods.isEmpty()) {
            own.add(DocumentKeyStage.of(periods, scope, since));
        }
        return own;
    }

    /** Under the client's collation other names could equal these, but not their hashes. */
    private Doc inDatabases(List<String> names) {
        if (command.body().doc("collation").isEmpty()) {
            return Doc.of("ns.db", Doc.of("$in", names));
        }
        List<Long> hashes =
                names.stream().map(name -> KeyHash.of(Element.of(name))).toList();
        return Doc.of("$expr", Doc.of("$in", List.of(Doc.of("$toHashedIndexKey", "$ns.db"), hashes)));
    }

    /** The aggregate that opens a shard's cursor. */
    Command aggregate(List<Doc> ownStages, Doc start, Doc cursor) {
        boolean borrowsPreImage = ownStages.stream().anyMatch(stage -> stage.has("$set"))
                && options.string(PRE_IMAGE, "off").equals("off");
        List<Doc> pipeline = new ArrayList<>();
        pipeline.add(Doc.of(
                "$changeStream", (borrowsPreImage ? options.with(PRE_IMAGE, "whenAvailable") : options).plus(start)));
        pipeline.addAll(ownStages);
        if (borrowsPreImage) {
            pipeline.add(Doc.of("$unset", PRE_IMAGE));
        }
        pipeline.addAll(stages);
        // The shards' cursors outlive single requests, so they belong to no session of the client's.
        Doc body = command.body().without("lsid", "maxTimeMS", "apiVersion", "apiStrict", "apiDeprecationErrors");
        Doc concern = body.doc("readConcern").only("level");
        return command.withBody(body.with("pipeline", pipeline)
                .with("cursor", cursor)
                .with("readConcern", concern.isEmpty() ? null : concern));
    }
}
