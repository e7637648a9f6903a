package io.shardgate.routing.command;

import io.shardgate.bson.Doc;

/** A failure that the client is told of. It holds the whole reply, so a shard's code, labels and details survive. */
public final class CommandException extends RuntimeException {
    private static final long serialVersionUID = 1L;

    private final transient Doc reply;

    public CommandException(Doc reply) {
        super(reply.string("errmsg", "the command failed"), null, false, false);
        this.reply = reply;
    }

    /** An error that MongoDB knows only by its number. */
    public static CommandException at(int code, String message) {
        return new CommandException(Replies.error(code, "Location" + code, message));
    }

    /** Refuses what the router cannot answer exactly, and says what to do instead. */
    public static CommandException unsupported(String what, String instead) {
        return ErrorCode.COMMAND_NOT_SUPPORTED.error("shardgate does not support " + what + "; " + instead);
    }

    public Doc reply() {
        return reply;
    }

    public CommandException labelled(String label) {
        return new CommandException(Replies.withLabel(reply, label));
    }
}
