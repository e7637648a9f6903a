package io.shardgate.proxy.client;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.failpoint.FailPoints;
import io.shardgate.proxy.failpoint.Fault;
import io.shardgate.proxy.metrics.Served;
import io.shardgate.proxy.pool.Exchange;
import io.shardgate.proxy.pool.ShardWait;
import io.shardgate.proxy.security.ClientLogin;
import io.shardgate.routing.Relay;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.StableApi;
import io.shardgate.routing.command.UserId;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** One request, from its frame to its reply. It belongs to its connection's loop. */
final class Call implements Exchange {
    private final long started = System.nanoTime();
    private final ClientConnection connection;
    private final Frontend frontend;
    private final Channel channel;
    private final Outbox.Address address;

    /** The command lies in the frame until that is released. */
    private @Nullable ByteBuf frame;

    private @Nullable Command command;
    private @Nullable Relay relay;
    private @Nullable Fault fault;
    private @Nullable Future<?> awaitedHello;
    private Collection<String> shards = List.of();

    /** A relay's time with its shard, or while it is there the moment that it left. */
    private long relayNanos;

    private @Nullable ShardWait shardWait;

    Call(ClientConnection connection, Outbox.Address address, @Nullable ByteBuf frame) {
        this.connection = connection;
        this.frontend = connection.frontend;
        this.channel = connection.channel;
        this.address = address;
        this.frame = frame;
    }

    /** Reads the command and runs it. What either throws is the reply. */
    void start(Function<Caller, Command> reader) {
        try {
            ClientLogin login = connection.peer.login();
            UserId user = login.user();
            Command given = reader.apply(Caller.on(connection.peer.id(), user));
            command = given;
            if (Hello.NAMES.contains(given.name())) {
                connection.peer.introduce(given);
            } else if (ClientLogin.COMMANDS.contains(given.name())) {
                answer(stamp(login.run(given)));
                return;
            } else if (user == null && frontend.security.requiresLogin()) {
                throw ErrorCode.UNAUTHORIZED.error("command " + given.name() + " requires authentication");
            } else {
                connection.noteWork();
                if (!frontend.drain.admits(given)) {
                    frontend.drain.turnAway(own(), frontend.hello).thenAccept(reply -> onLoop(stamp(reply)));
                    return;
                }
            }
            FailPoints failPoints = frontend.failPoints;
            fault = failPoints == null ? null : failPoints.faultFor(given, connection.peer.appName());
            if (fault != null) {
                suffer(fault, own());
                return;
            }
            // A handshake may come before the login, so its cluster time does not count.
            relay = Hello.NAMES.contains(given.name()) ? null : frontend.router.relay(given);
            if (relay != null) {
                shards = List.of(relay.shard());
                relayNanos = System.nanoTime();
                frontend.pools.submit(relay.shard(), relay.lane(), this);
            } else {
                execute(own());
            }
        } catch (RuntimeException e) {
            fail(e);
        }
    }

    /** The client has gone. A read is cut short; anything else runs to its end. */
    void abandon() {
        if (awaitedHello != null && awaitedHello.cancel(false)) {
            end();
        } else if (command != null) {
            frontend.router.abandon(command);
        }
    }

    /** Answers a hello that is waiting, if the router has begun to tell drivers that it stops. */
    void endHello() {
        if (frontend.drain.hasTold() && awaitedHello != null && awaitedHello.cancel(false)) {
            awaitedHello = null;
            sayFarewell();
        }
    }

    private void sayFarewell() {
        connection.outbox.send(address, stamp(frontend.hello.farewell()), false);
        end();
    }

    @Override
    public Command command() {
        return requireNonNull(relay).command();
    }

    @Override
    public void onReply(ByteBuf reply, Doc body) {
        noteAnswer(body);
        if (!requireNonNull(relay).accept(body)) {
            Doc copy = body.copy();
            reply.release();
            settle(copy);
            return;
        }
        Doc refusal = refusalOf(body);
        if (refusal != null) {
            reply.release();
            deliver(refusal);
            return;
        }
        record(body, true);
        boolean more = settleCursor(body);
        connection.outbox.pass(address, reply, more);
        end(more);
    }

    @Override
    public void onError(Doc error) {
        noteAnswer(error);
        settle(error);
    }

    private void noteAnswer(Doc reply) {
        Relay sent = requireNonNull(relay);
        relayNanos = System.nanoTime() - relayNanos;
        frontend.pools.noteAnswer(sent.shard(), sent.lane(), relayNanos, reply);
    }

    private void settle(Doc reply) {
        timed(() -> requireNonNull(relay).settle(reply).thenAccept(this::onLoop));
    }

    private void timed(Runnable work) {
        shardWait = new ShardWait();
        ShardWait.within(shardWait, work);
    }

    private void execute(Command own) {
        if (Hello.NAMES.contains(own.name())) {
            hello(own);
        } else if (frontend.local.has(own.name())) {
            frontend.local
                    .run(own, frontend.askerOn(channel))
                    .exceptionally(Replies::of)
                    .thenAccept(reply -> onLoop(stamp(reply)));
        } else {
            timed(() -> frontend.router.execute(own).whenComplete((result, failure) -> {
                shards = failure == null ? result.shards() : List.of();
                onLoop(failure == null ? result.reply() : stamp(Replies.of(failure)));
            }));
        }
    }

    private void suffer(Fault given, Command own) {
        after(given.delay(), () -> {
            if (given.closesConnection()) {
                connection.breakOff();
                end();
            } else if (given.endsCursor()) {
                answer(stamp(frontend.router.failGetMore(own, isStream -> given.error(own, isStream))));
            } else if (given.replacesCommand()) {
                answer(stamp(given.error(own, false)));
            } else {
                execute(own);
            }
        });
    }

    private void hello(Command own) {
        StableApi.check(own);
        Hello hello = frontend.hello;
        Duration wait = Hello.maxWait(own, address.allowsExhaust());
        if (frontend.drain.hasTold()) {
            sayFarewell();
        } else if (wait == null) {
            answer(stamp(hello.reply(own, connection.peer)));
        } else if (!channel.isActive() || !address.expectsReply()) {
            end();
        } else {
            // Not recorded, since its wait would pass for latency.
            awaitedHello = after(hello.isCurrent(own) ? wait : Duration.ZERO, () -> {
                awaitedHello = null;
                connection.outbox.send(address, stamp(hello.reply(own, connection.peer)), address.allowsExhaust());
                command = hello.madeCurrent(own);
                end(address.allowsExhaust());
            });
        }
    }

    private Future<?> after(Duration delay, Runnable step) {
        return channel.eventLoop()
                .schedule(
                        () -> {
                            try {
                                step.run();
                            } catch (RuntimeException e) {
                                fail(e);
                            }
                        },
                        delay.toMillis(),
                        TimeUnit.MILLISECONDS);
    }

    private void onLoop(Doc reply) {
        if (channel.eventLoop().inEventLoop()) {
            answer(reply);
            return;
        }
        try {
            channel.eventLoop().execute(() -> answer(reply));
        } catch (RejectedExecutionException e) {
            releaseFrame();
        }
    }

    private void fail(RuntimeException failure) {
        answer(stamp(Replies.of(failure)));
    }

    private void answer(Doc given) {
        Doc reply = fault == null ? given : fault.amend(given);
        if (command != null) {
            frontend.drain.answered(command, reply);
        }
        deliver(requireNonNullElse(refusalOf(reply), reply));
    }

    /** What the client gets instead if the reply meets a limit, or is of a change stream that the drain has ended. */
    private @Nullable Doc refusalOf(Doc reply) {
        if (command == null) {
            return null;
        }
        boolean getMore = name().equals("getMore");
        if (getMore && frontend.drain.hasTold() && ErrorCode.CURSOR_KILLED.isIn(reply)) {
            return stamp(Replies.withLabel(frontend.hello.farewell(), Replies.RESUMABLE));
        }
        if (!frontend.router.admitCursor(command, reply)) {
            return stamp(frontend.refusals.tooManyCursors());
        }
        if (connection.outbox.makeRoom(address, reply)) {
            return null;
        }
        frontend.router.discard(reply);
        if (!command.onlyReads()) {
            // An error would say that it had no effect. A lost connection says that the outcome is unknown.
            connection.breakOff();
        }
        return stamp(frontend.refusals.noRoomForReply(getMore));
    }

    private void deliver(Doc reply) {
        record(reply, Replies.isClean(reply));
        boolean more = settleCursor(reply);
        connection.outbox.send(address, reply, more);
        end(more);
    }

    /** Closes the reply's cursor if the client will never hear of it, and says whether its next batch follows unasked. */
    private boolean settleCursor(Doc reply) {
        if (!channel.isActive() || !address.expectsReply()) {
            frontend.router.discard(reply);
            return false;
        }
        // After an empty batch the client must ask again, or a tailable cursor would spin.
        return address.allowsExhaust()
                && name().equals("getMore")
                && Replies.cursorId(reply) != 0
                && !reply.doc("cursor").require("nextBatch").asArray().isEmpty();
    }

    private void record(Doc reply, boolean clean) {
        long now = System.nanoTime();
        long shardNanos = relayNanos + (shardWait == null ? 0 : shardWait.nanos(now));
        frontend.metrics.record(
                new Served(command, connection.peer.appName(), reply, clean, shards, now - started, shardNanos));
    }

    private String name() {
        return command == null ? "" : command.name();
    }

    private Doc stamp(Doc reply) {
        return frontend.router.cluster().clock().stamp(reply);
    }

    /** Moves the command out of its frame. */
    private Command own() {
        Command own = frame == null
                ? requireNonNull(command)
                : requireNonNull(command).copy();
        command = own;
        releaseFrame();
        return own;
    }

    private void end(boolean moreToCome) {
        if (moreToCome) {
            connection.repeat(own(), address);
        }
        end();
    }

    private void end() {
        releaseFrame();
        connection.ended();
    }

    private void releaseFrame() {
        if (frame != null) {
            frame.release();
            frame = null;
        }
    }
}
