package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** All that differs between kinds of shard. The defaults are MongoDB's. */
public interface Dialect {
    Dialect MONGODB = new Dialect() {};

    /** What a shard may lack, as a refusal names it. */
    enum Feature {
        NUDGES("notes in its oplog"),
        PRE_IMAGES("pre-images (shard with fullDocumentKey:false)"),
        HASHED_KEYS("hashed shard keys"),
        RANGE_SCANS("scans of a range of shard keys"),
        ROUTER_RECORDS(
                "the router's own work on a shard, as for key changes, writes without the key and commits across shards"),
        ALWAYS_ON_STREAMS("streams that are always on"),
        START_AFTER("startAfter");

        private final String description;

        Feature(String description) {
            this.description = description;
        }

        String description() {
            return description;
        }
    }

    static Dialect of(Shard.Kind kind) {
        return switch (kind) {
            case MONGODB -> MONGODB;
            case DOCUMENTDB -> DocumentDb.DIALECT;
        };
    }

    /** A replica set that is not in the map yet is taken for MongoDB. */
    static Dialect of(ShardMap map, String name) {
        for (int i = 0; i < map.shards().size(); i++) {
            Shard shard = map.shards().get(i);
            if (shard.name().equals(name)) {
                return of(shard.kind());
            }
        }
        return MONGODB;
    }

    /** Tells the kind of a replica set by a stage that only DocumentDB has. */
    static CompletableFuture<Shard.Kind> detect(Sender sender, String shard) {
        return sender.send(shard, DocumentDb.LIST_STREAMS).thenApply(reply -> {
            if (Replies.isRetriable(reply)) {
                throw new CommandException(reply);
            }
            return Replies.isOk(reply) ? Shard.Kind.DOCUMENTDB : Shard.Kind.MONGODB;
        });
    }

    /** The first shard that has the feature. */
    static String anyFor(ShardMap map, Feature feature) {
        List<String> names = map.shardNames();
        String chosen = names.stream()
                .filter(name -> of(map, name).has(feature))
                .findFirst()
                .orElse(names.get(0));
        of(map, chosen).require(chosen, feature);
        return chosen;
    }

    default boolean has(Feature feature) {
        return true;
    }

    /** Throws 115, naming the shard and the feature, unless it has that. */
    default void require(String shard, Feature feature) {}

    /** The 115 for a command that such a shard cannot run; null if it can. */
    default @Nullable Doc refusal(String shard, Command command) {
        return null;
    }

    /** The reply to a stream's command, with MongoDB's error codes. */
    default Doc streamReply(String shard, Doc reply) {
        return reply;
    }
}
