package io.shardgate.routing.command;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.Namespace;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A command's body, with its database in {@code $db}, and the document sequences that travel beside it. */
public final class Command {
    /** An array field that is sent outside the body, so that it may exceed the size of one document. */
    public record Sequence(String name, List<Doc> documents) {}

    private static final List<String> USUAL_NAMES =
            List.of("find", "update", "insert", "getMore", "delete", "aggregate", "findAndModify");

    /** Names that need not be decoded and hashed again. Threads race for the slots, which is harmless for records. */
    private static final @Nullable Namespace[] RECENT = new Namespace[256];

    private final Doc body;
    private final List<Sequence> sequences;
    private final String name;
    private final Caller caller;
    private @Nullable Namespace namespace;
    private long mapVersion;

    public Command(Doc body, List<Sequence> sequences, Caller caller) {
        this(body, sequences, caller, nameOf(body));
    }

    private static String nameOf(Doc body) {
        Element first = body.first();
        return first == null ? "" : first.name(USUAL_NAMES);
    }

    private Command(Doc body, List<Sequence> sequences, Caller caller, String name) {
        this.body = body;
        this.sequences = sequences;
        this.caller = caller;
        this.name = name;
    }

    public static Command of(String database, Doc body) {
        return new Command(body.with("$db", database), List.of(), Caller.ROUTER);
    }

    public static Command admin(Doc body) {
        return of("admin", body);
    }

    public String name() {
        return name;
    }

    public Doc body() {
        return body;
    }

    public List<Sequence> sequences() {
        return sequences;
    }

    /** The version of the map that it was planned with; 0 if it does not depend on one. No changed copy keeps it. */
    public long mapVersion() {
        return mapVersion;
    }

    public Command plannedWith(long version) {
        Command planned = new Command(body, sequences, caller, name);
        planned.namespace = namespace;
        planned.mapVersion = version;
        return planned;
    }

    public Caller caller() {
        return caller;
    }

    /** The same command on another's behalf. */
    public Command by(Caller other) {
        return other == caller ? this : new Command(body, sequences, other, name);
    }

    /** The value of the field that names the command. */
    public Element subject() {
        return body.require(name);
    }

    public String database() {
        return namespace != null ? namespace.database() : body.string("$db");
    }

    /** The collection that the command names. */
    public Namespace namespace() {
        if (namespace == null) {
            Element subject = subject();
            if (!subject.isString()) {
                throw ErrorCode.INVALID_NAMESPACE.error(name + " needs the name of a collection");
            }
            int slot =
                    (subject.end() - subject.start() + 31 * body.buffer().get(subject.end() - 2)) & (RECENT.length - 1);
            Namespace recent = RECENT[slot];
            if (recent == null
                    || !subject.isAscii(recent.collection())
                    || !body.require("$db").isAscii(recent.database())) {
                recent = new Namespace(database(), subject.asString());
                RECENT[slot] = recent.database().length() + recent.collection().length() < 256 ? recent : null;
            }
            namespace = recent;
        }
        return namespace;
    }

    /** The documents of an array field, whether it came in the body or as a sequence. */
    public List<Doc> documents(String field) {
        for (Sequence sequence : sequences) {
            if (sequence.name().equals(field)) {
                return sequence.documents();
            }
        }
        return body.require(field).asArray().map(Element::asDoc);
    }

    public boolean isInTransaction() {
        return body.has("autocommit");
    }

    public boolean isRetryableWrite() {
        return body.has("txnNumber") && !isInTransaction();
    }

    /** Whether it may be cut short with no harm. For a getMore that also depends on what opened the cursor. */
    public boolean onlyReads() {
        return switch (name) {
            case "find", "count", "distinct", "getMore", "listCollections", "listIndexes" -> true;
            case "aggregate" -> !hasStage("$out") && !hasStage("$merge");
            default -> false;
        };
    }

    /** Whether it has a pipeline with that stage at the top level. A malformed pipeline is for others to refuse. */
    public boolean hasStage(String stage) {
        Element pipeline = body.get("pipeline");
        return pipeline != null
                && pipeline.isArray()
                && pipeline.asArray().elements().stream()
                        .anyMatch(each -> each.isDoc() && each.asDoc().has(stage));
    }

    /** Whether it is a read whose caller has left, and so need not be sent or finished. */
    public boolean isAbandoned() {
        return caller.hasLeft() && onlyReads();
    }

    public Command withBody(Doc newBody) {
        return new Command(newBody, sequences, caller);
    }

    /** Replaces or adds a field of the body; a null value removes it. */
    public Command with(String field, @Nullable Object value) {
        return withBody(body.with(field, value));
    }

    /** The command with these documents as its only sequence. */
    public Command withDocuments(String field, List<Doc> documents) {
        return new Command(body.without(field), List.of(new Sequence(field, documents)), caller);
    }

    /** The same command in memory of its own. */
    public Command copy() {
        return new Command(
                body.copy(),
                sequences.stream()
                        .map(each -> new Sequence(
                                each.name(),
                                each.documents().stream().map(Doc::copy).toList()))
                        .toList(),
                caller);
    }
}
