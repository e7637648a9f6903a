package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;

/** What can go wrong at one message. */
enum Fault {
    LOSE_REQUEST,
    LOSE_REPLY,
    /** The connection breaks, but the request arrives later all the same. */
    ARRIVE_AFTER_ERROR,
    DELAY,
    CRASH_BEFORE,
    CRASH_AFTER,
    /** The router stands still for longer than its lease, and then goes on as if nothing had happened. */
    FREEZE,
    /** As {@link #FREEZE}, but it wakes in the midst of the others' recovery. */
    FREEZE_UNTIL_RECOVERY,
    FAIL_OVER_BEFORE,
    FAIL_OVER_AND_UNDO,
    FAIL_OVER_AND_KEEP,
    FAIL_OVER_NEXT_SHARD,
    FAIL_OVER_PREVIOUS_SHARD;

    void strike(Simulation simulation, Message message) {
        VirtualTime time = simulation.time;
        Doc broken = ErrorCode.HOST_UNREACHABLE.reply("the connection was lost");
        simulation.log(name());
        switch (this) {
            case LOSE_REQUEST -> {
                message.arrives = false;
                message.reply = broken;
            }
            case LOSE_REPLY -> message.reply = broken;
            case ARRIVE_AFTER_ERROR -> {
                message.reply = broken;
                message.held = time.sleep(time.upTo(time.random().nextBoolean() ? 50 : 6000));
            }
            case DELAY -> message.held = time.sleep(time.upTo(8000));
            case CRASH_BEFORE -> {
                message.arrives = false;
                simulation.crash(message.router);
            }
            case CRASH_AFTER -> simulation.crash(message.router);
            case FREEZE -> message.router.freeze(time.sleep(Duration.ofSeconds(7)));
            case FREEZE_UNTIL_RECOVERY ->
                message.router.freeze(CompletableFuture.anyOf(
                        time.sleep(Duration.ofSeconds(7)),
                        time.sleep(Duration.ofSeconds(1))
                                .thenCompose(due ->
                                        simulation.afterSteps(time.random().nextInt(8)))));
            case FAIL_OVER_BEFORE ->
                simulation.failOver(message.shard, time.random().nextDouble());
            case FAIL_OVER_AND_UNDO -> message.afterwards = () -> simulation.failOver(message.shard, 0);
            case FAIL_OVER_AND_KEEP -> message.afterwards = () -> simulation.failOver(message.shard, 1);
            case FAIL_OVER_NEXT_SHARD -> simulation.failOver(simulation.beside(message.shard, 1), 0);
            case FAIL_OVER_PREVIOUS_SHARD -> simulation.failOver(simulation.beside(message.shard, 2), 0);
        }
        simulation.writeToEveryAccount();
    }
}
