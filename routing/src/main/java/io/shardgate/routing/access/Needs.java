package io.shardgate.routing.access;

import static io.shardgate.routing.command.Words.words;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.bson.BsonType;

/** The rights that the router checks itself, by command. One that is not listed here is refused. */
final class Needs {
    /** These reach the shards as the user, or tell nothing and change nothing. Names are in lower case. */
    private static final Set<String> LEFT_TO_SHARDS = words(
            "find count distinct insert delete findandmodify explain getmore killcursors listcollections listindexes dbstats"
                    + " collstats validate datasize currentop killop filemd5 mapreduce converttocapped clonecollectionascapped plancacheclear"
                    + " plancachesetfilter plancacheclearfilters plancachelistfilters modifychangestreams startsession endsessions"
                    + " refreshsessions killsessions committransaction aborttransaction listdatabases buildinfo ping isdbgrid"
                    + " connectionstatus whatsmyuri listcommands");

    private static final Set<String> NAMED_AS_THEIR_ACTION =
            words("addShard listShards serverStatus hostInfo getLog getParameter getCmdLineOpts");

    private Needs() {}

    static List<Need> of(Command command, ShardMap map) {
        List<Need> needs = new ArrayList<>(own(command, map));
        String database = command.database();
        // It may give the database a home before any shard has seen it.
        if (!Names.isInternal(database) && map.homeOf(database) == null && mayCreate(command)) {
            needs.add(Need.anyIn(database));
        }
        return needs;
    }

    private static boolean mayCreate(Command command) {
        boolean named = command.subject().isString()
                || command.name().equals("aggregate")
                || command.name().equalsIgnoreCase("mapReduce");
        return command.isInTransaction() || (named && !command.onlyReads());
    }

    private static List<Need> own(Command command, ShardMap map) {
        String name = command.name().toLowerCase(Locale.ROOT);
        return switch (name) {
            case "aggregate" -> ofAggregate(command, map);
            case "find", "count", "distinct", "listindexes" -> ofRead(command);
            case "create" ->
                List.of(new Need(
                        "createCollection or insert on " + command.namespace(),
                        Need.on(command.namespace(), "createCollection")
                                .isMet()
                                .or(Need.on(command.namespace(), "insert").isMet())));
            case "collmod" -> List.of(Need.on(command.namespace(), "collMod"));
            case "createindexes" -> List.of(Need.on(command.namespace(), "createIndex"));
            case "dropindexes", "deleteindexes" -> List.of(Need.on(command.namespace(), "dropIndex"));
            case "drop" -> List.of(Need.on(command.namespace(), "dropCollection"));
            case "dropdatabase" -> List.of(Need.onDatabase(command.database(), "dropDatabase"));
            case "renamecollection" -> ofRename(command);
            case "enablesharding" -> List.of(Need.onDatabase(command.subject().asString(), "enableSharding"));
            case "shardcollection" -> List.of(Need.on(Names.parse(command.subject()), "enableSharding"));
            case "split", "mergechunks" -> List.of(Need.on(Names.parse(command.subject()), "splitChunk"));
            case "movechunk", "moverange", "cancelmove" ->
                List.of(Need.on(Names.parse(command.subject()), "moveChunk"));
            case "balancerstart", "balancerstop" -> List.of(Need.on(new Namespace("config", "settings"), "update"));
            case "balancercollectionstatus" -> List.of(Need.on(Names.parse(command.subject()), "enableSharding"));
            case "configurecollectionbalancing" -> List.of(Need.on(Names.parse(command.subject()), "moveChunk"));
            case "update" ->
                command.database().equals("config") ? List.of(Need.on(command.namespace(), "update")) : List.of();
            case "balancerstatus" -> List.of(Need.on(new Namespace("config", "settings"), "find"));
            case "removeshard", "stopsharddraining" -> List.of(Need.onCluster("removeShard"));
            case "killallsessions", "killallsessionsbypattern" -> List.of(Need.onCluster("killAnySession"));
            case "getdiagnosticdata" -> List.of(Need.onCluster("serverStatus"));
            case "configurefailpoint" -> List.of(Need.onCluster("setParameter"));
            default ->
                LEFT_TO_SHARDS.contains(name)
                        ? List.of()
                        : List.of(NAMED_AS_THEIR_ACTION.stream()
                                .filter(name::equalsIgnoreCase)
                                .findFirst()
                                .map(Need::onCluster)
                                .orElseThrow(() ->
                                        ErrorCode.UNAUTHORIZED.error("no right is defined for " + command.name())));
        };
    }

    /** The router answers reads of config and admin from what it knows. */
    private static List<Need> ofRead(Command command) {
        return Names.isInternal(command.database()) && command.subject().isString()
                ? List.of(Need.on(command.namespace(), "find"))
                : List.of();
    }

    private static List<Need> ofAggregate(Command command, ShardMap map) {
        List<Need> needs = new ArrayList<>(ofRead(command));
        Pipeline pipeline = Pipeline.of(command);
        if (command.hasStage("$shardedDataDistribution")) {
            needs.add(Need.onCluster("shardedDataDistribution"));
        }
        if (command.database().equals("config")) {
            pipeline.references("config").forEach(other -> needs.add(Need.on(other, "find")));
        }
        for (Doc stage : pipeline.stages()) {
            if (stage.has("$out") || stage.has("$merge")) {
                Namespace target = new Pipeline(List.of(stage))
                        .references(command.database()).stream()
                                .findFirst()
                                .orElseThrow(() -> ErrorCode.MISSING_FIELD.error("$merge needs the field into"));
                if (stage.has("$out")) {
                    // From a temporary collection it is the router's account that writes.
                    Stream.of("insert", "remove", "bypassDocumentValidation")
                            .limit(command.body().flag("bypassDocumentValidation") ? 3 : 2)
                            .forEach(action -> needs.add(Need.on(target, action)));
                } else if (map.homeOf(target.database()) == null) {
                    needs.add(Need.anyIn(target.database()));
                }
            }
        }
        return needs;
    }

    /** As on mongod: the short way within a database must not make a collection readable that was not. */
    private static List<Need> ofRename(Command command) {
        Namespace from = Names.parse(command.subject());
        Namespace to = Names.parse(command.body().require("to"));
        Predicate<Privileges> readsSource = Need.on(from, "find").isMet();
        Predicate<Privileges> copies = readsSource
                .and(Need.on(from, "dropCollection").isMet())
                .and(Need.on(to, "insert").isMet())
                .and(Need.on(to, "createIndex").isMet());
        Predicate<Privileges> renames = Need.onDatabase(from.database(), "renameCollectionSameDB")
                .isMet()
                .and(privileges -> from.database().equals(to.database()))
                .and(readsSource.or(Need.on(to, "find").isMet().negate()));
        Need either = new Need("renameCollectionSameDB, or the rights to copy and drop " + from, copies.or(renames));
        Element dropTarget = command.body().get("dropTarget");
        boolean drops = dropTarget != null
                && (dropTarget.type() == BsonType.BINARY || command.body().flag("dropTarget"));
        return drops ? List.of(either, Need.on(to, "dropCollection")) : List.of(either);
    }
}
