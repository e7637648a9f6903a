package io.shardgate.proxy.pool;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.mongodb.ServerAddress;
import com.mongodb.connection.ClusterDescription;
import com.mongodb.connection.ServerDescription;
import io.netty.buffer.ByteBuf;
import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/** Sends one shard's reads where their read preference says, and their cursors' commands after them. */
final class Secondaries {
    /** Short, since a waiting read holds up changes to its collection, and a misspelt tag never comes right. */
    private static final Duration PATIENCE = Duration.ofSeconds(10);

    private static final Duration RECHECK = Duration.ofMillis(50);

    /** Only for cursors whose end the router missed. One in a live session may rightly lie idle for hours. */
    private static final Duration CURSOR_MEMORY = Duration.ofDays(1);

    private final ShardClient shard;
    private final Cache<Long, ServerAddress> cursors =
            Caffeine.newBuilder().expireAfterAccess(CURSOR_MEMORY).build();

    /** The primary is among them, since a secondary keeps its cursors when it is elected. */
    private volatile Map<ServerAddress, Member> members = Map.of();

    Secondaries(ShardClient shard) {
        this.shard = shard;
    }

    /** False, with nothing done, if the command is simply the primary's. */
    boolean take(Lane lane, Exchange exchange) {
        Command command = exchange.command();
        long cursor;
        Preference preference;
        long limit;
        try {
            cursor = cursorIn(command);
            preference = Preference.of(command);
            limit = preference == null ? 0 : command.body().number("maxTimeMS", 0);
        } catch (CommandException | BsonShapeException e) {
            exchange.onError(Replies.of(e));
            return true;
        }
        if (preference != null) {
            new Read(lane, exchange, preference, limit).place();
            return true;
        }
        ServerAddress holder = cursor == 0 ? null : cursors.getIfPresent(cursor);
        if (holder != null) {
            follow(lane, exchange, cursor, holder);
        }
        return holder != null;
    }

    /** Zero if the command is not about a cursor. The router kills cursors one at a time. */
    private static long cursorIn(Command command) {
        Element id = switch (command.name()) {
            case "getMore" -> command.subject();
            case "killCursors" -> command.body().require("cursors").asArray().first();
            default -> null;
        };
        return id == null ? 0 : id.asLong();
    }

    private void follow(Lane lane, Exchange exchange, long cursor, ServerAddress holder) {
        if (exchange.command().name().equals("killCursors")) {
            cursors.invalidate(cursor);
        }
        Member member = members.get(holder);
        if (member == null) {
            exchange.onError(ErrorCode.HOST_UNREACHABLE.reply(
                    "member " + holder + " of shard " + shard.name() + ", which holds the cursor, is out of reach"));
        } else {
            member.submit(lane, new Continuation(exchange, cursor));
        }
    }

    synchronized void changed(ClusterDescription cluster) {
        Map<ServerAddress, Member> readable = new HashMap<>();
        for (ServerDescription server : cluster.getServerDescriptions()) {
            if (!shard.isClosed() && (server.isPrimary() || server.isSecondary())) {
                Member known = members.get(server.getAddress());
                readable.put(server.getAddress(), known != null ? known : new Member(shard, server.getAddress()));
            }
        }
        replace(readable);
    }

    synchronized void close() {
        replace(Map.of());
    }

    private void replace(Map<ServerAddress, Member> next) {
        Map<ServerAddress, Member> former = members;
        members = next;
        former.forEach((address, member) -> {
            if (!next.containsKey(address)) {
                member.close();
            }
        });
    }

    /** A read that looks for a member, and looks again if that one goes before the command has left. */
    private final class Read implements Exchange {
        private final Lane lane;
        private final Exchange exchange;
        private final Preference preference;
        private final boolean ownLimit;
        private final Deadline deadline;
        private @Nullable ServerAddress chosen;

        Read(Lane lane, Exchange exchange, Preference preference, long maxTimeMillis) {
            this.lane = lane;
            this.exchange = exchange;
            this.preference = preference;
            this.ownLimit = maxTimeMillis > 0 && maxTimeMillis < PATIENCE.toMillis();
            this.deadline = shard.loops().after(ownLimit ? Duration.ofMillis(maxTimeMillis) : PATIENCE);
        }

        void place() {
            ServerDescription server = pick();
            Member member = server == null ? null : members.get(server.getAddress());
            if (shard.isClosed() || (server != null && server.isPrimary())) {
                shard.submitToPrimary(lane, exchange);
            } else if (server != null && member != null) {
                chosen = server.getAddress();
                member.submit(lane, this);
            } else {
                tryLater();
            }
        }

        private @Nullable ServerDescription pick() {
            ClusterDescription cluster = shard.description();
            List<ServerDescription> eligible = cluster == null ? List.of() : preference.eligible(cluster);
            return eligible.isEmpty()
                    ? null
                    : eligible.get(ThreadLocalRandom.current().nextInt(eligible.size()));
        }

        private void tryLater() {
            if (!deadline.hasPassed() && !shard.isClosed()) {
                shard.loops().schedule(RECHECK, this::place);
                return;
            }
            String problem = "no member of shard " + shard.name() + " that is in reach matches the read preference "
                    + preference;
            exchange.onError(
                    ownLimit ? Replies.outOfTime(problem) : ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply(problem));
        }

        @Override
        public Command command() {
            return exchange.command();
        }

        @Override
        public void onReply(ByteBuf frame, Doc body) {
            // Read first: the receiver overwrites the id with its own.
            long cursor = Replies.cursorId(body);
            if (cursor != 0 && chosen != null) {
                cursors.put(cursor, chosen);
            }
            exchange.onReply(frame, body);
        }

        @Override
        public void onError(Doc error) {
            if (ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.isIn(error)) {
                tryLater();
            } else {
                exchange.onError(error);
            }
        }
    }

    /** A command for an open cursor, which is forgotten once its member says that it has ended. */
    private final class Continuation implements Exchange {
        private final Exchange exchange;
        private final long cursor;

        Continuation(Exchange exchange, long cursor) {
            this.exchange = exchange;
            this.cursor = cursor;
        }

        @Override
        public Command command() {
            return exchange.command();
        }

        @Override
        public void onReply(ByteBuf frame, Doc body) {
            if (Replies.isOk(body) ? Replies.cursorId(body) == 0 : ErrorCode.CURSOR_NOT_FOUND.isIn(body)) {
                cursors.invalidate(cursor);
            }
            exchange.onReply(frame, body);
        }

        @Override
        public void onError(Doc error) {
            exchange.onError(error);
        }
    }
}
