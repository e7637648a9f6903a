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

    private final Doc body;
    private final List<Sequence> sequences;
    private final String name;
    private @Nullable Namespace namespace;

    public Command(Doc body, List<Sequence> sequences) {
        Element first = body.first();
        this.body = body;
        this.sequences = sequences;
        this.name = first == null ? "" : first.name();
    }

    public static Command of(String database, Doc body) {
        return new Command(body.with("$db", database), List.of());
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
            if (!subject().isString()) {
                throw ErrorCode.INVALID_NAMESPACE.error(name + " needs the name of a collection");
            }
            namespace = new Namespace(database(), subject().asString());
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

    public Command withBody(Doc newBody) {
        return new Command(newBody, sequences);
    }

    /** Replaces or adds a field of the body; a null value removes it. */
    public Command with(String field, @Nullable Object value) {
        return withBody(body.with(field, value));
    }

    /** The command with these documents as its only sequence. */
    public Command withDocuments(String field, List<Doc> documents) {
        return new Command(body.without(field), List.of(new Sequence(field, documents)));
    }

    /** The same command in memory of its own. */
    public Command copy() {
        return new Command(
                body.copy(),
                sequences.stream()
                        .map(each -> new Sequence(
                                each.name(),
                                each.documents().stream().map(Doc::copy).toList()))
                        .toList());
    }
}
