package io.shardgate.routing.stream;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import org.bson.BsonTimestamp;

/**
 * Completes updateLookup for events from before their range moved, whose own shard no longer has the present document.
 * The client's stages must see that document, so they run afterwards, on the batch as literals.
 */
final class Lookups {
    /** Each event may gain a document of any size. */
    static final int BATCH = 10;

    private static final int MOST_BYTES = 8 * 1024 * 1024;

    private final Cluster cluster;
    private final StreamRequest request;
    private final String shard;

    Lookups(Cluster cluster, StreamRequest request, String shard) {
        this.cluster = cluster;
        this.request = request;
        this.shard = shard;
    }

    /** Whether a feed that starts at that time needs this. Only mongod can split an event, and only as its last stage. */
    static boolean areNeeded(StreamRequest request, List<Move> moves, String shard, long since) {
        return request.options().string("fullDocument", "").equals("updateLookup")
                && (!request.splitsEvents() || request.stages().size() == 1)
                && moves.stream().anyMatch(move -> leaves(move, shard, since));
    }

    private static boolean leaves(Move move, String shard, long time) {
        return move.copies()
                && move.donor().equals(shard)
                && move.hasSwitched()
                && !ClusterClock.isBefore(move.switchedAt(), time);
    }

    /** The reply as if the shard had done it all. */
    CompletableFuture<Doc> complete(Doc reply) {
        List<Doc> events = Replies.batch(reply);
        if (events.isEmpty()) {
            return completedFuture(reply);
        }
        return cluster.permits()
                .enter(request.scope(), true, cluster.scheduler().after(Leases.PATIENCE))
                .thenCompose(permit -> Async.all(events, event -> lookUp(event, permit.map()))
                        .whenComplete((done, failure) -> permit.release()))
                .thenCompose(this::runStages)
                .thenApply(results -> reply.with(
                        "cursor", reply.doc("cursor").without("firstBatch").with("nextBatch", results)));
    }

    private CompletableFuture<Doc> lookUp(Doc event, ShardMap map) {
        if (!event.string("operationType", "").equals("update") || event.has("splitEvent")) {
            return completedFuture(event);
        }
        Namespace namespace =
                new Namespace(event.doc("ns").string("db"), event.doc("ns").string("coll"));
        ShardedCollection collection = map.collection(namespace);
        long time = event.require("clusterTime").asTimestamp();
        List<Move> moves = map.moves().of(namespace).all().stream()
                .filter(move -> leaves(move, shard, time))
                .toList();
        Doc own = event.doc("fullDocument");
        if (collection == null || moves.isEmpty() || (!own.isEmpty() && shard.equals(collection.ownerOf(own)))) {
            return completedFuture(event);
        }
        Set<String> owners = new TreeSet<>();
        moves.stream()
                .filter(move -> move.key().equals(collection.key()))
                .forEach(move -> collection.ranges().addOwners(move.min(), move.max(), false, owners));
        Doc concern = Records.COMMITTED.with(
                "afterClusterTime", new BsonTimestamp(map.moves().of(namespace).settledAt()));
        Command find = Command.of(
                        namespace.database(),
                        Doc.of(
                                "find",
                                namespace.collection(),
                                "filter",
                                Doc.of(
                                        "_id",
                                        Doc.of("$eq", event.doc("documentKey").require("_id"))),
                                "readConcern",
                                concern))
                .by(request.command().caller().staying());
        Sender sender = (owner, command) -> cluster.dispatcher().send(owner, command, Lane.REQUEST, map.version());
        return Async.all(
                        owners,
                        owner -> sender.first(owner, find)
                                .thenApply(found -> found.filter(document -> owner.equals(collection.ownerOf(document))
                                        && moves.stream().anyMatch(move -> move.holdsKeyOf(document)))))
                .thenApply(found -> owners.isEmpty()
                        ? event
                        : event.with(
                                "fullDocument",
                                found.stream()
                                        .flatMap(Optional::stream)
                                        .findFirst()
                                        .map(Element::of)
                                        .orElse(Element.NULL)));
    }

    private CompletableFuture<List<Doc>> runStages(List<Doc> events) {
        if (request.stages().isEmpty() || request.splitsEvents()) {
            return completedFuture(events);
        }
        Set<Doc> tokens = events.stream().map(event -> event.doc("_id")).collect(Collectors.toSet());
        List<Doc> results = new ArrayList<>();
        Doc options = request.command().body().only("collation", "let");
        return Async.inTurn(
                        Batches.upTo(MOST_BYTES, events),
                        run -> Literals.query(cluster.background(), shard, run, request.stages(), options)
                                .thenAccept(results::addAll))
                .thenApply(done -> {
                    if (!results.stream()
                            .allMatch(event -> event.get("_id") != null
                                    && tokens.contains(event.require("_id").children()))) {
                        throw ErrorCode.CHANGE_STREAM_FATAL_ERROR.error(
                                "a change stream's stages may not change an event's _id");
                    }
                    return results;
                });
    }
}
