package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.plan.Filters;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.Namespace;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The commands that carry out a statement piece by piece, and the replies for what no shard ran as one statement. */
record Commands(Command command, Statement statement) {
    private static final Doc NOTHING = Doc.of("_id", Doc.of("$in", List.of()));

    Namespace namespace() {
        return command.namespace();
    }

    Doc writeConcern() {
        return command.body().doc("writeConcern");
    }

    /** Finds what the statement matches, in its order. */
    Command find(Doc projection) {
        return read(statement.filter(), projection, statement.source().only("sort", "hint", "collation"));
    }

    /** Finds the document, if the statement still matches it. */
    Command findIfMatching(Element id) {
        return read(
                both(statement.filter(), byIds(List.of(id))),
                Doc.EMPTY,
                statement.source().only("collation"));
    }

    /** Finds these documents, whatever the statement matches. */
    Command findByIds(List<Element> ids, Doc projection) {
        return read(Doc.of("_id", Doc.of("$in", ids)), projection, Doc.of("batchSize", ids.size() + 1));
    }

    /** Finds one document as a findAndModify would return it. */
    Command findResult(Element id) {
        return read(pinned(List.of(id)), statement.fields(), statement.source().only("collation"));
    }

    private Command read(Doc filter, Doc projection, Doc options) {
        Doc body = Doc.of(
                "find", namespace().collection(), "filter", filter, "projection", projection, "let", statement.let());
        return Command.of(
                command.database(), body.plus(options).plus(command.body().only("comment", "maxTimeMS")));
    }

    /** The statement for these documents alone, which it is known to match. */
    Command writeTo(List<Element> ids) {
        return write(pinned(ids), false, "hint", "sort");
    }

    /** The statement as it is, upsert and all. */
    Command asGiven() {
        return write(statement.filter(), statement.upsert(), "sort");
    }

    /** The statement with a filter that matches nothing: the shard checks it, and replies as it does to a miss. */
    Command matchingNothing() {
        return write(both(withoutIndexedOperators(statement.filter()), NOTHING), false, "hint", "sort");
    }

    private Command write(Doc filter, boolean upsert, String... dropped) {
        Doc body = command.body().without("txnNumber", "stmtId", "stmtIds");
        if (statement.form() == Statement.Form.FIND_AND_MODIFY) {
            return command.withBody(body.without(dropped).with("query", filter).with("upsert", upsert));
        }
        boolean isUpdate = statement.form() == Statement.Form.UPDATE;
        Doc entry = statement.source().without(dropped).with("q", filter).with("upsert", isUpdate ? upsert : null);
        return command.withBody(body).withDocuments(isUpdate ? "updates" : "deletes", List.of(entry));
    }

    Command insert(Doc document) {
        Doc body = Doc.of("insert", namespace().collection())
                .plus(command.body().only("bypassDocumentValidation", "comment", "maxTimeMS"));
        return Command.of(command.database(), body).withDocuments("documents", List.of(document));
    }

    Command delete(Element id) {
        Doc entry = Doc.of("q", Doc.of("_id", Doc.of("$eq", id)), "limit", 1);
        Doc body = Doc.of("delete", namespace().collection(), "deletes", List.of(entry));
        return Command.of(command.database(), body.plus(command.body().only("comment", "maxTimeMS")));
    }

    /** The statement as an update of the scratch collection, which has no indexes and no default collation. */
    Doc forScratch(Doc collation, boolean upsert) {
        Doc filter = upsert || statement.needsFilter() ? withoutIndexedOperators(statement.filter()) : Doc.EMPTY;
        return Doc.of(
                        "q",
                        filter,
                        "u",
                        statement.update(),
                        "upsert",
                        upsert,
                        "collation",
                        collation.isEmpty() ? null : collation)
                .plus(statement.source().only("arrayFilters", "c"));
    }

    /** The filter is left out where it can be, since one with $rand or $$NOW may not match a second time. */
    private Doc pinned(List<Element> ids) {
        return statement.needsFilter() ? both(statement.filter(), byIds(ids)) : byIds(ids);
    }

    private Doc byIds(List<Element> ids) {
        Doc filter = Doc.of("_id", ids.size() == 1 ? Doc.of("$eq", ids.get(0)) : Doc.of("$in", ids));
        if (statement.collation().isEmpty() || ids.stream().noneMatch(Filters::isCollatable)) {
            return filter;
        }
        // Under the statement's collation other ids may be equal to these, but their hashes are not.
        List<Long> hashes = ids.stream().map(KeyHash::of).toList();
        return filter.with("$expr", Doc.of("$in", List.of(Doc.of("$toHashedIndexKey", "$_id"), hashes)));
    }

    private static Doc both(Doc a, Doc b) {
        return Doc.of("$and", List.of(a, b));
    }

    private static Doc withoutIndexedOperators(Doc filter) {
        DocBuilder rest = new DocBuilder();
        for (Element clause : filter) {
            if (clause.isNamed("$and") && clause.isArray()) {
                rest.add("$and", clause.asArray().map(each -> withoutIndexedOperators(each.asDoc())));
            } else if (!clause.isNamed("$text")
                    && !clause.children().has("$near")
                    && !clause.children().has("$nearSphere")) {
                rest.add(clause);
            }
        }
        return rest.build();
    }

    /** What of a shard's reply belongs to the statement. */
    static Doc resultIn(Doc reply) {
        return reply.only("n", "nModified", "upserted", "lastErrorObject", "value");
    }

    /** The id of the document that the result says was upserted. */
    static @Nullable Element upsertedId(Doc result) {
        return result.has("upserted")
                ? result.docs("upserted").get(0).get("_id")
                : result.doc("lastErrorObject").get("upserted");
    }

    static boolean matched(Doc result) {
        return (result.has("lastErrorObject") ? result.doc("lastErrorObject") : result).number("n", 0) > 0;
    }

    /** The result of a move; {@code value} is a findAndModify's document. */
    Doc moved(@Nullable Doc value) {
        return statement.form() == Statement.Form.FIND_AND_MODIFY
                ? Doc.of("lastErrorObject", Doc.of("n", 1, "updatedExisting", true), "value", value)
                : Doc.of("n", 1, "nModified", 1);
    }

    Doc upserted(Element id, @Nullable Doc value) {
        return statement.form() == Statement.Form.FIND_AND_MODIFY
                ? Doc.of(
                        "lastErrorObject",
                        Doc.of("n", 1, "updatedExisting", false, "upserted", id),
                        "value",
                        value == null ? Element.NULL : value)
                : Doc.of("n", 1, "nModified", 0, "upserted", List.of(Doc.of("index", 0, "_id", id)));
    }
}
