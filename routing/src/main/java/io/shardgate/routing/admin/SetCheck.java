package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.util.ArrayList;
import java.util.List;

/** Judges a replica set that is to become a shard. */
final class SetCheck {
    /** MongoDB 6.0, the first with pre-images. */
    private static final int MIN_WIRE_VERSION = 17;

    private SetCheck() {}

    /** Refuses what is not an ordinary replica set. */
    static void checkKind(Doc hello) {
        if (hello.string("msg", "").equals("isdbgrid")) {
            throw refusal("that address is a router's; give the replica set's own");
        }
        if (hello.has("configsvr")) {
            throw refusal("that replica set is a config server; a shard must be an ordinary replica set");
        }
        if (!hello.has("setName")) {
            throw refusal("that server is a standalone; start it with --replSet and initiate the set");
        }
    }

    static void checkVersion(Doc hello) {
        long wireVersion = hello.number("maxWireVersion", 0);
        if (wireVersion < MIN_WIRE_VERSION) {
            throw refusal("that replica set is too old: a shard needs MongoDB 6.0 or later (wire version "
                    + MIN_WIRE_VERSION + "), and it has wire version " + wireVersion);
        }
    }

    /** What an operator should know, from the reply to replSetGetConfig. */
    static List<String> warnings(Doc reply) {
        if (!Replies.isOk(reply)) {
            return List.of("the set's configuration was not checked, as replSetGetConfig failed: "
                    + reply.string("codeName", "no reason given"));
        }
        Doc config = reply.doc("config");
        List<String> warnings = new ArrayList<>();
        if (!config.flag("writeConcernMajorityJournalDefault", true)) {
            warnings.add(
                    "writeConcernMajorityJournalDefault is false, so a crash of most members can undo acknowledged commits and leases");
        }
        List<Doc> voters = config.docs("members").stream()
                .filter(member -> member.number("votes", 1) > 0)
                .toList();
        List<Doc> holders =
                voters.stream().filter(member -> !member.flag("arbiterOnly")).toList();
        int needed = Math.min(voters.size() / 2 + 1, holders.size());
        // A delayed member acknowledges too late to keep a lease alive.
        long prompt = holders.stream()
                .filter(member -> member.number("secondaryDelaySecs", 0) == 0)
                .count();
        if (prompt <= needed) {
            warnings.add("a majority write needs " + needed + " of the " + prompt
                    + " voting members that hold data without delay, so the shard stops when one data node does");
        }
        return warnings;
    }

    private static CommandException refusal(String reason) {
        return ErrorCode.OPERATION_FAILED.error(reason);
    }
}
