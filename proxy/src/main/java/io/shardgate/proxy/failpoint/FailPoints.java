package io.shardgate.proxy.failpoint;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import org.jspecify.annotations.Nullable;

/** One router's fail points. They act on clients' commands as these arrive, and no shard hears of them. */
public final class FailPoints {
    private final FailPoint onCommand = new FailPoint();
    private final FailPoint onGetMore = new FailPoint();

    public Doc configure(Command command) {
        FailPoint point = switch (command.subject().asString()) {
            case "failCommand" -> onCommand;
            case "failGetMoreAfterCursorCheckout" -> onGetMore;
            default ->
                throw CommandException.unsupported(
                        "that fail point", "use failCommand or failGetMoreAfterCursorCheckout, or set it on a shard");
        };
        Doc data = command.body().doc("data");
        Fault.check(data);
        return Doc.of("count", point.configure(command.body().require("mode"), data));
    }

    /** What is to go wrong with the command; null if nothing. */
    public @Nullable Fault faultFor(Command command, String appName) {
        if (command.name().equals("configureFailPoint")) {
            return null;
        }
        Doc data = onCommand.fire(
                each -> each.strings("failCommands").stream().anyMatch(name -> name.equalsIgnoreCase(command.name()))
                        && isMeant(each, command, appName));
        if (data != null) {
            return new Fault(data, false);
        }
        data = command.name().equals("getMore") ? onGetMore.fire(each -> isMeant(each, command, appName)) : null;
        return data == null ? null : new Fault(data, true);
    }

    private static boolean isMeant(Doc data, Command command, String appName) {
        return data.string("appName", appName).equals(appName)
                && (!data.has("namespace") || data.string("namespace").equals(namespaceOf(command)));
    }

    private static String namespaceOf(Command command) {
        Element collection = command.body().get(command.name().equals("getMore") ? "collection" : command.name());
        return command.database() + (collection != null && collection.isString() ? "." + collection.asString() : "");
    }
}
