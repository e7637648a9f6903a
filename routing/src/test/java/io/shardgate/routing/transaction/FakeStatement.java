package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.transaction.FakeOplog.DocumentKey;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One read or write, worked out on a view of the data. Its caller decides whether the writes may take effect. */
final class FakeStatement {
    /** Has a unique index. */
    static final String UNIQUE_FIELD = "seat";

    /** A null value is a delete. */
    final Map<DocumentKey, Doc> writes = new LinkedHashMap<>();

    final Doc reply;

    private final String namespace;
    private Map<DocumentKey, Doc> view;

    FakeStatement(Command command, Map<DocumentKey, Doc> view) {
        this.namespace = command.namespace().toString();
        this.view = view;
        Doc result;
        try {
            result = run(command);
        } catch (CommandException e) {
            result = Doc.of("writeErrors", List.of(e.reply().without("ok")));
        }
        reply = Replies.ok(result);
    }

    static Doc cursor(String namespace, List<Doc> batch) {
        return Doc.of("cursor", Doc.of("firstBatch", batch, "id", 0L, "ns", namespace));
    }

    private Doc run(Command command) {
        Doc body = command.body();
        return switch (command.name()) {
            case "find" -> cursor(namespace, find(body.doc("filter"), body.number("limit", 0)));
            case "insert" -> {
                command.documents("documents").forEach(this::insert);
                yield Doc.of("n", writes.size());
            }
            case "update" -> {
                int matched = 0;
                for (Doc statement : command.documents("updates")) {
                    for (Doc found : find(statement.doc("q"), 1)) {
                        matched++;
                        Doc next = FakeQuery.updated(found, statement.doc("u"));
                        if (!next.equals(found)) {
                            write(found, next);
                        }
                    }
                }
                yield Doc.of("n", matched, "nModified", writes.size());
            }
            case "delete" -> {
                for (Doc statement : command.documents("deletes")) {
                    find(statement.doc("q"), statement.number("limit", 0)).forEach(found -> write(found, null));
                }
                yield Doc.of("n", writes.size());
            }
            case "findAndModify" -> {
                Doc query = body.doc("query");
                if (find(query, 1).isEmpty()) {
                    insert(query.plus(body.doc("update").require("$setOnInsert").asDoc()));
                }
                yield Doc.of("value", find(query, 1).get(0));
            }
            default -> throw new UnsupportedOperationException(command.name());
        };
    }

    private List<Doc> find(Doc filter, long limit) {
        return view.entrySet().stream()
                .filter(entry -> entry.getKey().namespace().equals(namespace))
                .map(Map.Entry::getValue)
                .filter(document -> FakeQuery.matches(document, filter))
                .limit(limit == 0 ? Long.MAX_VALUE : limit)
                .toList();
    }

    private void insert(Doc document) {
        if (view.containsKey(DocumentKey.of(namespace, document))) {
            throw ErrorCode.DUPLICATE_KEY.error("the id is taken");
        }
        write(document, document);
    }

    private void write(Doc target, Doc next) {
        DocumentKey key = DocumentKey.of(namespace, target);
        if (next != null
                && next.has(UNIQUE_FIELD)
                && find(next.only(UNIQUE_FIELD), 0).stream()
                        .anyMatch(other -> !other.only("_id").equals(key.id()))) {
            throw ErrorCode.DUPLICATE_KEY.error("the value is taken");
        }
        writes.put(key, next);
        view = FakeOplog.apply(view, Collections.singletonMap(key, next));
    }
}
