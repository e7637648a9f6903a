package io.shardgate.routing;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.access.Rights;
import io.shardgate.routing.admin.ConfigViews;
import io.shardgate.routing.admin.ConfigWrites;
import io.shardgate.routing.admin.Databases;
import io.shardgate.routing.admin.Ddl;
import io.shardgate.routing.admin.Drop;
import io.shardgate.routing.admin.HomeCommands;
import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.admin.RemoveShard;
import io.shardgate.routing.admin.Rename;
import io.shardgate.routing.admin.ShardAdmin;
import io.shardgate.routing.admin.ShardCollection;
import io.shardgate.routing.aggregate.Queries;
import io.shardgate.routing.balance.BalancerCommands;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.explain.Explain;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.report.Activity;
import io.shardgate.routing.report.ClusterAggregations;
import io.shardgate.routing.report.Listings;
import io.shardgate.routing.report.MoveOperations;
import io.shardgate.routing.report.Statistics;
import io.shardgate.routing.stream.ChangeStreams;
import io.shardgate.routing.stream.StreamSettings;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.routing.write.Writes;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Function;
import java.util.stream.Stream;

/** The table of commands that the router runs, and the advice for those that it refuses. */
final class Routes {
    private static final Set<String> IN_TRANSACTION = Set.of(
            "find",
            "aggregate",
            "distinct",
            "getMore",
            "killCursors",
            "insert",
            "update",
            "delete",
            "findAndModify",
            "findandmodify",
            "create",
            "createIndexes");

    private static final Map<String, String> ADVICE = advice(Map.of(
            "run it on each shard",
            "top profile"
                    + " compact fsync reIndex dbHash connPoolStats lockInfo setParameter logRotate"
                    + " replSetGetStatus replSetGetConfig getDefaultRWConcern setDefaultRWConcern applyOps"
                    + " setFeatureCompatibilityVersion configureFailPoint shutdown",
            "place ranges with moveRange or the balancer; for another key, copy the collection",
            "reshardCollection refineCollectionShardKey addShardToZone"
                    + " removeShardFromZone updateZoneKeyRange moveCollection unshardCollection",
            "log in with SCRAM, and manage users on each shard and in the router's config",
            "authenticate createUser updateUser dropUser usersInfo createRole updateRole dropRole rolesInfo grantRolesToUser revokeRolesFromUser",
            "a database's home never changes; create another database with enableSharding and primaryShard, copy the data there, and drop this one",
            "movePrimary",
            "use insert, update and delete",
            "bulkWrite getLastError"));

    private final Map<String, Route> routes = new HashMap<>();
    private final Executor background;
    private final Route config;
    private final Route configWrite;
    private final Route streamListing;
    private final Route clusterAggregation;

    Routes(
            Cluster cluster,
            Cursors cursors,
            Sessions sessions,
            Databases databases,
            Executor background,
            Mover mover,
            BalancerCommands balancer,
            ChangeStreams streams) {
        this.background = background;
        ConfigViews views = new ConfigViews(cluster, cursors);
        this.config = new Route.Direct(blocking(views::query));
        this.configWrite = new Route.Direct(blocking(new ConfigWrites(cluster)::run));
        Activity activity = new Activity(cluster, new MoveOperations(cluster, mover, background));
        this.clusterAggregation = new Route.Direct(new ClusterAggregations(cluster, cursors, activity)::run);
        StreamSettings settings = new StreamSettings(cluster, cursors);
        this.streamListing = new Route.Direct(settings::list);
        add(new Route.Direct(onAdmin(settings::modify)), "modifyChangeStreams");
        addData(cursors, new Queries(cluster, cursors, databases::ensure), streams, cluster.maps());
        addDefinitions(cursors, databases);
        addReports(activity);
        addHomeCommands();
        addBalancer(balancer);
        addAdministration(cluster, databases, mover);

        SessionCommands lifecycle = new SessionCommands(cluster, cursors, sessions);
        add(
                new Route.Direct(lifecycle::end),
                "endSessions",
                "killSessions",
                "killAllSessions",
                "killAllSessionsByPattern");
        add(new Route.Direct(lifecycle::refresh), "refreshSessions");
        add(new Route.Direct(command -> completedFuture(SessionCommands.start())), "startSession");
        add(new Route.Direct(onAdmin(sessions::commit)), "commitTransaction");
        add(new Route.Direct(onAdmin(sessions::abort)), "abortTransaction");
        add(new Route.Direct(new BuildInfo(cluster)::get), "buildInfo", "buildinfo");
    }

    Set<String> names() {
        return routes.keySet();
    }

    /** Throws for a command that the router does not run. */
    Route find(Command command) {
        String name = command.name();
        Route route = routes.get(name);
        if (route == null) {
            String advice = ADVICE.get(name);
            throw advice == null
                    ? ErrorCode.COMMAND_NOT_FOUND.error("no such command: '" + name + "'")
                    : CommandException.unsupported("the command " + name, advice);
        }
        if (isStatement(command) && !IN_TRANSACTION.contains(name)) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error(name + " cannot run in a transaction");
        }
        if (StreamSettings.isListing(command)) {
            return streamListing;
        }
        if (ClusterAggregations.answers(command)) {
            return clusterAggregation;
        }
        if (name.equalsIgnoreCase("dbStats")
                && Set.of("admin", "config", "local").contains(command.database())) {
            return new Route.Direct(Statistics::emptyDbStats);
        }
        if (ConfigWrites.answers(command)) {
            return configWrite;
        }
        return ConfigViews.answers(command) ? config : route;
    }

    /** Whether the command is part of a transaction, and not its end. */
    static boolean isStatement(Command command) {
        return command.isInTransaction()
                && !command.name().equals("commitTransaction")
                && !command.name().equals("abortTransaction");
    }

    private void addData(Cursors cursors, Queries queries, ChangeStreams streams, MapKeeper maps) {
        Explain explain = new Explain(queries);
        add(new Route.Fenced(command -> read(command, maps.current()), queries::run), "find", "count", "distinct");
        add(
                new Route.Fenced(command -> read(command, maps.current()), operation -> {
                    if (Pipeline.of(operation.command()).isChangeStream()) {
                        return streams.open(operation);
                    }
                    return Explain.isAskedBy(operation.command()) ? explain.run(operation) : queries.run(operation);
                }),
                "aggregate");
        add(
                new Route.Fenced(command -> collection(command, false, true), Writes::run),
                "insert",
                "update",
                "delete",
                "findAndModify",
                "findandmodify");
        add(new Route.Fenced(command -> read(Explain.explained(command), maps.current()), explain::run), "explain");
        add(new Route.Direct(cursors::getMore), "getMore");
        add(new Route.Direct(command -> completedFuture(cursors.kill(command))), "killCursors");
    }

    private void addDefinitions(Cursors cursors, Databases databases) {
        Listings listings = new Listings(cursors);
        add(
                new Route.Fenced(command -> database(command.database(), false, false), listings::onHome),
                "listCollections");
        add(new Route.Fenced(command -> collection(command, false, false), listings::indexes), "listIndexes");
        // A view may read any collection of its database.
        add(new Route.Fenced(command -> database(command.database(), false, true), blocking(Ddl::create)), "create");
        add(new Route.Fenced(command -> database(command.database(), true, false), blocking(Ddl::collMod)), "collMod");
        add(
                new Route.Fenced(command -> collection(command, true, true), blocking(Ddl::createIndexes)),
                "createIndexes");
        add(
                new Route.Fenced(command -> collection(command, true, false), blocking(Ddl::dropIndexes)),
                "dropIndexes",
                "deleteIndexes");
        add(new Route.Fenced(command -> collection(command, false, false), blocking(Drop::run)), "drop");
        add(
                new Route.Fenced(command -> database(command.database(), false, false), blocking(Drop::run)),
                "dropDatabase");
        add(
                new Route.Fenced(
                        command -> database(Names.parse(command.subject()).database(), false, false),
                        blocking(operation -> Rename.run(operation, databases))),
                "renameCollection");
    }

    private void addReports(Activity activity) {
        add(
                new Route.Fenced(command -> database(command.database(), false, false), Statistics::dbStats),
                "dbStats",
                "dbstats");
        add(
                new Route.Fenced(command -> collection(command, false, false), Statistics::collStats),
                "collStats",
                "collstats");
        add(new Route.Fenced(command -> collection(command, false, false), Statistics::validate), "validate");
        add(
                new Route.Fenced(
                        command -> {
                            Namespace namespace = Names.parse(command.subject());
                            Names.checkDatabase(namespace.database());
                            return new Route.Access(Scope.of(namespace), false, false);
                        },
                        Statistics::dataSize),
                "dataSize",
                "datasize");
        add(new Route.Direct(onAdmin(activity::currentOp)), "currentOp");
        add(new Route.Direct(onAdmin(activity::killOp)), "killOp");
    }

    private void addHomeCommands() {
        add(new Route.Fenced(command -> database(command.database(), false, false), HomeCommands::filemd5), "filemd5");
        add(
                new Route.Fenced(command -> database(command.database(), false, false), HomeCommands::cap),
                "convertToCapped",
                "cloneCollectionAsCapped");
        add(
                new Route.Fenced(
                        command -> database(command.database(), false, HomeCommands.writesOut(command)),
                        HomeCommands::mapReduce),
                "mapReduce",
                "mapreduce");
        add(
                new Route.Fenced(command -> collection(command, false, false), HomeCommands::planCache),
                "planCacheClear",
                "planCacheSetFilter",
                "planCacheClearFilters",
                "planCacheListFilters");
    }

    private void addAdministration(Cluster cluster, Databases databases, Mover mover) {
        ShardAdmin shards = new ShardAdmin(cluster);
        RangeAdmin ranges = new RangeAdmin(cluster, mover);
        admin(shards::addShard, "addShard", "addshard");
        RemoveShard removal = new RemoveShard(cluster, background);
        admin(removal::run, "removeShard", "removeshard");
        admin(removal::stop, "stopShardDraining");
        admin(command -> shards.listShards(), "listShards", "listshards");
        admin(databases::enableSharding, "enableSharding", "enablesharding");
        Function<Command, CompletableFuture<Doc>> list = blocking(command -> databases.list(withoutNulls(command)));
        add(
                new Route.Direct(onAdmin(command ->
                        list.apply(command).thenCompose(reply -> new Rights(cluster).narrow(command, reply)))),
                "listDatabases",
                "listdatabases");
        admin(command -> ShardCollection.run(cluster, databases, command), "shardCollection", "shardcollection");
        admin(ranges::split, "split");
        admin(ranges::mergeChunks, "mergeChunks");
        admin(ranges::moveChunk, "moveChunk", "movechunk");
        admin(ranges::moveRange, "moveRange");
        admin(ranges::cancelMove, "cancelMove");
    }

    private void addBalancer(BalancerCommands balancer) {
        admin(command -> balancer.start(), "balancerStart");
        admin(balancer::stop, "balancerStop");
        admin(command -> balancer.status(), "balancerStatus");
        admin(balancer::collectionStatus, "balancerCollectionStatus");
        admin(balancer::configure, "configureCollectionBalancing");
    }

    private static Route.Access read(Command command, ShardMap map) {
        Pipeline pipeline = command.name().equals("aggregate") ? Pipeline.of(command) : new Pipeline(List.of());
        if (pipeline.isChangeStream()) {
            return new Route.Access(ChangeStreams.scopeOf(command), true, false);
        }
        return pipeline.references(command.database()).isEmpty()
                        && (command.subject().isString() || !command.name().equals("aggregate"))
                        && !Queries.readsView(command, map)
                ? collection(command, false, false)
                : database(command.database(), false, pipeline.writes());
    }

    private static Route.Access collection(Command command, boolean needsEveryShard, boolean creates) {
        Names.checkDatabase(command.database());
        return new Route.Access(Scope.of(command.namespace()), needsEveryShard, creates);
    }

    private static Route.Access database(String database, boolean needsEveryShard, boolean creates) {
        Names.checkDatabase(database);
        return new Route.Access(Scope.ofDatabase(database), needsEveryShard, creates);
    }

    private void admin(Function<Command, Doc> handler, String... names) {
        add(new Route.Direct(onAdmin(blocking(handler.compose(Routes::withoutNulls)))), names);
    }

    /** mongosh sends null for each argument of an {@code sh} helper that was left out. */
    private static Command withoutNulls(Command command) {
        return command.withBody(command.body()
                .without(command.body().elements().stream()
                        .skip(1)
                        .filter(Element::isNull)
                        .map(Element::name)
                        .toArray(String[]::new)));
    }

    private static Function<Command, CompletableFuture<Doc>> onAdmin(
            Function<Command, CompletableFuture<Doc>> handler) {
        return command -> {
            if (!command.database().equals("admin")) {
                throw ErrorCode.UNAUTHORIZED.error(command.name() + " may only be run against the admin database");
            }
            return handler.apply(command);
        };
    }

    private <T> Function<T, CompletableFuture<Doc>> blocking(Function<T, Doc> handler) {
        return input -> CompletableFuture.supplyAsync(() -> handler.apply(input), background);
    }

    private void add(Route route, String... names) {
        for (String name : names) {
            routes.put(name, route);
        }
    }

    private static Map<String, String> advice(Map<String, String> commandsByAdvice) {
        Map<String, String> byCommand = new HashMap<>();
        commandsByAdvice.forEach(
                (advice, names) -> Stream.of(names.split(" ", -1)).forEach(name -> byCommand.put(name, advice)));
        return Map.copyOf(byCommand);
    }
}
