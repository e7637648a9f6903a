package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.plan.Filters;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * One update or delete, from a batch or as a findAndModify, in one form.
 *
 * @param source the batch's entry, or the findAndModify's body
 * @param update null for a delete
 * @param let the command's variables, and the statement's constants over them
 */
record Statement(
        Form form, Doc source, Doc filter, @Nullable Element update, boolean multi, boolean upsert, Doc let) {
    /** The command that it came in, which decides the shape of its reply. */
    enum Form {
        UPDATE,
        DELETE,
        FIND_AND_MODIFY
    }

    private static final List<String> UPDATE_FIELDS =
            List.of("q", "u", "c", "upsert", "multi", "collation", "arrayFilters", "hint", "sort");
    private static final List<String> DELETE_FIELDS = List.of("q", "limit", "collation", "hint");
    private static final List<String> REPEATABLE =
            List.of("$set", "$unset", "$setOnInsert", "$currentDate", "$min", "$max", "$addToSet", "$pull", "$pullAll");

    static Statement ofUpdate(Doc entry, Doc let) {
        checkFields(entry, UPDATE_FIELDS);
        // Reading them checks their type, so that a malformed statement fails its batch before any of that runs.
        entry.docs("arrayFilters");
        return new Statement(
                Form.UPDATE,
                entry,
                entry.require("q").asDoc(),
                updateIn(entry.require("u")),
                entry.flag("multi"),
                entry.flag("upsert"),
                withConstants(let, entry.doc("c")));
    }

    static Statement ofDelete(Doc entry, Doc let) {
        checkFields(entry, DELETE_FIELDS);
        double limit = entry.require("limit").asDouble();
        if (limit != 0 && limit != 1) {
            throw ErrorCode.FAILED_TO_PARSE.error("a delete's limit must be 0 or 1");
        }
        return new Statement(Form.DELETE, entry, entry.require("q").asDoc(), null, limit == 0, false, let);
    }

    static Statement ofFindAndModify(Doc body) {
        Element update = body.get("update");
        if (body.flag("remove") == (update != null)) {
            throw ErrorCode.FAILED_TO_PARSE.error("findAndModify needs either an update or remove:true");
        }
        if (update == null && (body.flag("upsert") || body.flag("new"))) {
            throw ErrorCode.FAILED_TO_PARSE.error("findAndModify cannot take upsert or new with remove:true");
        }
        return new Statement(
                Form.FIND_AND_MODIFY,
                body,
                body.doc("query"),
                update == null ? null : updateIn(update),
                false,
                body.flag("upsert"),
                body.doc("let"));
    }

    /** The filter can use the constants too. */
    private static Doc withConstants(Doc let, Doc constants) {
        Doc variables = let;
        for (Element constant : constants) {
            variables = variables.with(constant.name(), Doc.of("$literal", constant));
        }
        return variables;
    }

    private static Element updateIn(Element update) {
        if (!update.isDoc() && !update.isArray()) {
            throw ErrorCode.FAILED_TO_PARSE.error("an update must be a document or a pipeline");
        }
        return update;
    }

    static void checkFields(Doc entry, List<String> known) {
        Element field = entry.firstOutside(known);
        if (field != null) {
            throw ErrorCode.UNKNOWN_FIELD.error("'" + field.name() + "' is not a field of this write");
        }
    }

    Doc collation() {
        return source.doc("collation");
    }

    Doc sort() {
        return source.doc("sort");
    }

    /** The projection of a findAndModify's result. */
    Doc fields() {
        return source.doc("fields");
    }

    boolean returnsNew() {
        return source.flag("new");
    }

    boolean isReplacement() {
        if (update == null || !update.isDoc()) {
            return false;
        }
        Element first = update.asDoc().first();
        return first == null || !isUpdateOperator(first);
    }

    /** Whether it is sure to leave a document as it is if it meets it again. */
    boolean isRepeatable() {
        return update == null
                || (update.isDoc()
                        && update.asDoc().elements().stream()
                                .allMatch(operator -> REPEATABLE.contains(operator.name())));
    }

    /** A reference's $ref, $id and $db are data. */
    static boolean isUpdateOperator(Element field) {
        return field.isOperator() && !field.isNamed("$ref") && !field.isNamed("$id") && !field.isNamed("$db");
    }

    /** Whether the update or projection refers to what the filter matched, as the positional operator does. */
    boolean needsFilter() {
        boolean positionalUpdate = update != null
                && update.isDoc()
                && update.asDoc().elements().stream().anyMatch(operator -> hasPositionalPath(operator.children()));
        return positionalUpdate || hasPositionalPath(fields()) || Filters.uses(fields(), "$meta");
    }

    private static boolean hasPositionalPath(Doc paths) {
        return paths.map(Element::name).stream().anyMatch(path -> path.endsWith(".$") || path.contains(".$."));
    }
}
