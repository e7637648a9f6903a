package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Frees a replica set that is no shard any more of what the routers put there. No client's document is touched. Methods block. */
final class Leftovers {
    private static final Logger LOG = LoggerFactory.getLogger(Leftovers.class);

    /** A router that still holds a lease may write its records again. */
    private static final Duration LAST_LEASES = Duration.ofSeconds(2);

    private Leftovers() {}

    /** Clears a shard of the map from before its removal, and says whether that worked. */
    static boolean clearRemoved(Cluster cluster, ShardMap before, String shard) {
        String connection = "removed " + UUID.randomUUID();
        try {
            cluster.shards()
                    .connect(connection, requireNonNull(before.shard(shard)).uri(), Shards.Gate.OPEN);
            Deadline deadline = cluster.scheduler().after(LAST_LEASES);
            while (!deadline.hasPassed()
                    && Async.await(FenceRecord.read(cluster.background(), connection))
                            .filter(record -> !record.routers().isEmpty())
                            .isPresent()) {
                Async.await(cluster.scheduler().sleep(Duration.ofMillis(20)));
            }
            clear(
                    cluster,
                    connection,
                    before,
                    shard,
                    () -> checkNoneAdded(cluster.maps().refresh(), before, shard));
            return true;
        } catch (CommandException | MapStoreException e) {
            LOG.warn("Cannot clear the replica set that was shard {}: {}", shard, e.getMessage());
            return false;
        } finally {
            cluster.shards().disconnect(connection);
        }
    }

    private static void checkNoneAdded(ShardMap map, ShardMap before, String removed) {
        if (map.shard(removed) != null
                || !before.shardNames().containsAll(map.shardNames())
                || map.changes().stream().anyMatch(change -> change.kind() == Change.Kind.ADD_SHARD)) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error("it may have been added again");
        }
    }

    /** The check runs before each drop. The fence record goes last, as it tells addShard whose the rest is. */
    static void clear(Cluster cluster, String connection, ShardMap map, String formerName, Runnable check) {
        List<Namespace> copies = Stream.concat(
                        map.collections().keySet().stream(),
                        map.guards().stream()
                                .filter(guard -> guard.shard().equals(formerName))
                                .map(ShardMap.Guard::namespace))
                .distinct()
                .toList();
        for (Namespace copy : copies) {
            if (Definition.isEmpty(cluster, connection, copy)) {
                Definition.drop(cluster, connection, copy, check);
            }
        }
        Definition.listAll(cluster, connection, Names.ROUTER_DATABASE, Doc.EMPTY).stream()
                .map(entry -> entry.string("name"))
                .sorted(Comparator.comparing(FenceRecord.COLLECTION::equals))
                .forEach(name ->
                        Definition.drop(cluster, connection, new Namespace(Names.ROUTER_DATABASE, name), check));
    }
}
