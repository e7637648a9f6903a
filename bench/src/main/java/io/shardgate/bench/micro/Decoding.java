package io.shardgate.bench.micro;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufAllocator;
import io.shardgate.bson.BsonCheck;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.wire.Request;
import io.shardgate.proxy.wire.Wire;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import java.util.UUID;
import org.openjdk.jmh.annotations.Benchmark;

/** A driver's find, from its frame to a checked command, and on to a shard's frame. */
public class Decoding extends Micro {
    private final ByteBuf frame = Wire.command(
            ByteBufAllocator.DEFAULT,
            1,
            Command.of(
                    "shop",
                    Doc.of(
                            "find",
                            "orders",
                            "filter",
                            Doc.of("_id", 7),
                            "limit",
                            1,
                            "singleBatch",
                            true,
                            "lsid",
                            Doc.of("id", UUID.randomUUID()))),
            1L << 32);

    @Benchmark
    public Command decode() {
        return new Request(frame).command(Caller.ROUTER, BsonCheck.MAX_DEPTH);
    }

    @Benchmark
    public boolean decodeAndEncode() {
        return Wire.command(ByteBufAllocator.DEFAULT, 2, decode(), 2L << 32).release();
    }
}
