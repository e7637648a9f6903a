package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.KeyRefusal;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Exposure;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Strays;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.Scope;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.IntStream;

/** Runs one insert, update, delete or findAndModify that a single shard cannot take as it is. */
public final class Writes {
    /** What any command may carry. */
    private static final String GENERIC =
            "$db $clusterTime $readPreference lsid txnNumber autocommit startTransaction readConcern"
                    + " writeConcern apiVersion apiStrict apiDeprecationErrors comment maxTimeMS bypassDocumentValidation stmtId ";

    private static final List<String> BATCH_FIELDS =
            List.of((GENERIC + "stmtIds ordered let bypassEmptyTsReplacement").split(" ", -1));
    private static final List<String> FIND_AND_MODIFY_FIELDS = List.of(
            (GENERIC + "query sort remove update new fields upsert collation arrayFilters hint let").split(" ", -1));

    /** A statement as one shard gets it. */
    private record Part(int index, Doc statement) {}

    private final Operation operation;
    private final Command command;
    private final WritePlanner planner;
    private final List<WritePlan> plans = new ArrayList<>();
    private final List<Integer> statementIds;
    private final boolean ordered;
    private final BatchResult result;

    /** The places of the statements for which an earlier attempt is known to have claimed a shard. */
    private final Set<Integer> claimed;

    private Writes(Operation operation, Set<Integer> claimed) {
        this.operation = operation;
        this.claimed = claimed;
        Command given = operation.command();
        // Without replies an ordered batch could not stop at its first error.
        this.command = isUnacknowledged(given)
                ? given.with("writeConcern", given.body().doc("writeConcern").with("w", 1))
                : given;
        this.planner = new WritePlanner(command, operation.map());
        // The command may never reach a shard whole, and a misspelt option must not be ignored.
        Statement.checkFields(
                command.body().without(command.name(), planner.field()),
                planner.isFindAndModify() ? FIND_AND_MODIFY_FIELDS : BATCH_FIELDS);
        checkWriteConcern(command.body().doc("writeConcern"));
        List<Doc> entries = planner.entries();
        if (entries.isEmpty() || entries.size() > Batches.MAX_COUNT) {
            throw ErrorCode.INVALID_LENGTH.error(
                    "a write batch must have from 1 to " + Batches.MAX_COUNT + " statements");
        }
        for (int i = 0; i < entries.size(); i++) {
            WritePlan plan = planner.plan(entries.get(i), i);
            plans.add(
                    claimed.contains(i) && plan instanceof WritePlan.Forward
                            ? planner.guided(requireNonNull(planner.statement(entries.get(i))))
                            : plan);
        }
        this.statementIds = planner.statementIds(entries.size());
        this.ordered = command.body().flag("ordered", true);
        this.result = new BatchResult(command.name().equals("update"));
    }

    public static CompletableFuture<Doc> run(Operation operation) {
        if (!operation.cluster().retries().mayPredateMove(operation.command(), operation.map())) {
            return run(operation, Map.of(), Set.of());
        }
        FormerOwners former = new FormerOwners(operation);
        return former.find()
                .thenCompose(ranOn -> former.claimed().thenCompose(claimed -> run(operation, ranOn, claimed)));
    }

    /** A statement that has run on a former owner goes back there, where it gets its first answer again. */
    private static CompletableFuture<Doc> run(Operation operation, Map<Integer, String> ranOn, Set<Integer> claimed) {
        Command command = operation.command();
        String sole = command.isInTransaction() || !ranOn.isEmpty() || !claimed.isEmpty()
                ? null
                : WritePlanner.soleShard(command, operation.map());
        if (sole != null) {
            return new PastStrays(operation).send(sole, command);
        }
        Writes writes = new Writes(operation, claimed);
        if (ranOn.size() == writes.plans.size() && Set.copyOf(ranOn.values()).size() == 1) {
            return operation.forward(requireNonNull(ranOn.get(0)));
        }
        List<Doc> entries = writes.planner.entries();
        ranOn.forEach(
                (index, shard) -> writes.plans.set(index, new WritePlan.Forward(List.of(shard), entries.get(index))));
        return writes.run();
    }

    private CompletableFuture<Doc> run() {
        if (planner.isFindAndModify()) {
            return findAndModify();
        }
        return (ordered || command.isInTransaction() ? inOrder() : inAnyOrder())
                .thenApply(done -> isUnacknowledged(operation.command()) ? Replies.OK : asRefusal(result.toReply()));
    }

    /** One server refuses a user's whole command, so a batch that did nothing but meet such refusals fails as a whole too. */
    private static Doc asRefusal(Doc reply) {
        List<Doc> errors = reply.docs("writeErrors");
        return !errors.isEmpty() && reply.number("n", 0) == 0 && errors.stream().allMatch(ErrorCode.UNAUTHORIZED::isIn)
                ? ErrorCode.UNAUTHORIZED.reply(errors.get(0).string("errmsg", ""))
                : reply;
    }

    /** A shard would see it only at the commit, when it is too late to refuse. */
    private static void checkWriteConcern(Doc concern) {
        Statement.checkFields(concern, List.of("w", "j", "wtimeout", "fsync", "provenance"));
        Element w = concern.get("w");
        boolean validW =
                w == null || w.isString() || w.isDoc() || (w.isNumber() && w.asLong() >= 0 && w.asLong() <= 50);
        if (!validW || (concern.flag("j") && concern.flag("fsync"))) {
            throw ErrorCode.FAILED_TO_PARSE.error(
                    "a write concern takes a mode or a number up to 50 for w, and not both j and fsync");
        }
    }

    static boolean isUnacknowledged(Command write) {
        Element w = write.body().doc("writeConcern").get("w");
        return w != null && w.isNumber() && w.asLong() == 0;
    }

    private CompletableFuture<Doc> findAndModify() {
        WritePlan plan = settled(0);
        if (plan instanceof WritePlan.Forward forward) {
            return new PastStrays(operation).send(forward.shards().get(0), command);
        }
        return plan instanceof WritePlan.Guided guided
                ? guide(0, guided)
                : completedFuture(((WritePlan.Refused) plan).error());
    }

    /** Neighbours for one shard travel together, and the first error ends the batch. */
    private CompletableFuture<Void> inOrder() {
        AtomicInteger next = new AtomicInteger();
        return Async.repeat(() -> {
            int start = next.get();
            if (start == plans.size() || result.hasErrors()) {
                return completedFuture(false);
            }
            int end = start + 1;
            while (end < plans.size() && travelTogether(settled(start), end)) {
                end++;
            }
            next.set(end);
            return runAll(IntStream.range(start, end).boxed().toList()).thenApply(done -> true);
        });
    }

    /** A transaction stops at an error too, but as that undoes it all, its inserts need no order across shards. */
    private boolean travelTogether(WritePlan first, int index) {
        return first instanceof WritePlan.Forward a
                && a.shards().size() == 1
                && plans.get(index) instanceof WritePlan.Forward b
                && (a.shards().equals(b.shards()) || (!ordered && command.name().equals("insert")));
    }

    private CompletableFuture<Void> inAnyOrder() {
        return runAll(IntStream.range(0, plans.size()).boxed().toList());
    }

    /** One message a shard, all at once; then the statements that need guiding, which may touch the same documents. */
    private CompletableFuture<Void> runAll(List<Integer> indexes) {
        Map<String, List<Part>> byShard = new TreeMap<>();
        List<Integer> guided = new ArrayList<>();
        for (int index : indexes) {
            WritePlan plan = settled(index);
            if (plan instanceof WritePlan.Forward forward) {
                // All are narrowed before any is sent, as that can be refused.
                for (String shard : forward.shards()) {
                    Doc statement = forward.shards().size() == 1
                            ? forward.statement()
                            : Strays.hideFrom(forward.statement(), command.namespace(), operation.map(), shard);
                    byShard.computeIfAbsent(shard, key -> new ArrayList<>()).add(new Part(index, statement));
                }
            } else if (plan instanceof WritePlan.Refused refused) {
                result.fail(index, refused.error());
            } else {
                guided.add(index);
            }
        }
        return Async.all(
                        byShard.entrySet(),
                        group -> Async.inTurn(
                                Batches.of(
                                        group.getValue(),
                                        part -> part.statement().size()),
                                run -> (ordered || command.isInTransaction())
                                                && result.hasErrors()
                                                && indexes.size() > 1
                                        ? Async.done()
                                        : forward(group.getKey(), run)))
                .thenCompose(done -> Async.inTurn(guided, this::runGuided));
    }

    /** The statement's plan, given what the client's transaction has written so far. */
    private WritePlan settled(int index) {
        Transaction transaction = operation.transaction();
        if (transaction != null && plans.get(index) instanceof WritePlan.Forward forward) {
            Statement statement = planner.statement(forward.statement());
            String shard = forward.shards().get(0);
            if (statement != null
                    && (forward.shards().size() > 1 || !transaction.writes().passThrough(shard))) {
                plans.set(index, planner.guided(statement));
            }
        }
        return plans.get(index);
    }

    private CompletableFuture<Void> forward(String shard, List<Part> parts) {
        List<Integer> indexes = parts.stream().map(Part::index).toList();
        List<Doc> statements = parts.stream().map(Part::statement).toList();
        Transaction transaction = operation.transaction();
        if (transaction != null && command.name().equals("insert")) {
            statements.forEach(
                    document -> transaction.writes().note(shard, command.namespace(), document.require("_id"), null));
        }
        List<Integer> ids = command.isRetryableWrite()
                ? indexes.stream().map(statementIds::get).toList()
                : null;
        Command part = command.withBody(command.body().without("stmtId").with("stmtIds", ids))
                .withDocuments(planner.field(), statements);
        Supplier<CompletableFuture<Doc>> send = () -> new PastStrays(operation).send(shard, part);
        boolean exposed = transaction == null && parts.stream().anyMatch(this::couldApplyTwice);
        return (exposed ? exposed(shard, send) : send.get()).thenAccept(reply -> {
            if (Replies.isOk(reply) || transaction != null) {
                result.add(shard, indexes, Replies.check(reply));
            } else {
                (ordered ? indexes.subList(0, 1) : indexes).forEach(index -> result.fail(index, reply));
            }
        });
    }

    /** If a range moved while it was on its way to the recipient, it would meet documents that the donor has updated. */
    private boolean couldApplyTwice(Part part) {
        return plans.get(part.index()) instanceof WritePlan.Forward forward
                && forward.shards().size() > 1
                && !requireNonNull(planner.statement(part.statement())).isRepeatable();
    }

    private CompletableFuture<Doc> exposed(String shard, Supplier<CompletableFuture<Doc>> send) {
        return operation
                .cluster()
                .leases()
                .exposed(
                        shard,
                        new Exposure(Scope.of(command.namespace()), true),
                        command.body().number("maxTimeMS", 0),
                        send)
                .exceptionally(Replies::of);
    }

    private CompletableFuture<Void> runGuided(int index) {
        if (command.body().number("maxTimeMS", 0) > 0 && operation.deadline().hasPassed()) {
            result.fail(index, ErrorCode.MAX_TIME_MS_EXPIRED.reply("the batch ran out of time before this statement"));
            return Async.done();
        }
        WritePlan.Guided plan = (WritePlan.Guided) plans.get(index);
        return guide(index, plan).handle((reply, failure) -> {
            if (failure == null) {
                result.add(String.join(",", plan.shards()), List.of(index), reply);
                return null;
            }
            Doc error = Replies.of(failure);
            if (failsCommand(error)) {
                throw new CommandException(error);
            }
            result.fail(index, error);
            return null;
        });
    }

    /** Drivers retry a write or a transaction only on an error of the whole command. */
    private boolean failsCommand(Doc error) {
        if (command.isInTransaction()) {
            return Replies.hasLabel(error, Replies.TRANSIENT) || KeyRefusal.MOVE_IN_BATCH.isIn(error);
        }
        return Replies.isRetriable(error) && (plans.size() == 1 || command.isRetryableWrite());
    }

    private CompletableFuture<Doc> guide(int index, WritePlan.Guided plan) {
        Commands commands = new Commands(command, plan.statement());
        return Async.call(() -> {
            if (plan.statement().multi()) {
                return new MultiWrite(operation, commands, plan).run();
            }
            SingleWrite write = new SingleWrite(operation, commands, plan, statementIds.get(index), plans.size() > 1);
            return claimed.contains(index) ? write.runByClaims() : write.run();
        });
    }
}
