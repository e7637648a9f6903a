package io.shardgate.proxy.wire;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufAllocator;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.Limits;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.ClusterClock;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;

/** The protocol's numbers, and the messages that the router writes. */
public final class Wire {
    public static final int MAX_MESSAGE_SIZE = Limits.LARGEST_MESSAGE;

    static final int HEADER_SIZE = 16;
    static final int OP_REPLY = 1;
    static final int OP_QUERY = 2004;
    static final int OP_MSG = 2013;

    static final int CHECKSUM_PRESENT = 1;
    static final int MORE_TO_COME = 1 << 1;
    static final int EXHAUST_ALLOWED = 1 << 16;

    /** The header, the flags and the kind of the first section. */
    private static final int BODY_OFFSET = HEADER_SIZE + 5;

    private static final Doc GOSSIP = Doc.of("$clusterTime", ClusterClock.gossip(0));
    private static final byte[] GOSSIP_FIELD = Arrays.copyOfRange(GOSSIP.toBytes(), 4, GOSSIP.size() - 1);
    private static final int GOSSIP_TIME_OFFSET =
            requireNonNull(ClusterClock.gossipIn(GOSSIP)).valueOffset() - 4;

    private static final Command PING = Command.admin(Doc.of("ping", 1));

    private Wire() {}

    /**
     * A command for a shard: its bytes as they came, with this cluster time in place of any that it had. If that leaves
     * no room for the time, a ping that needs no reply carries it ahead. A time of 0 is left out.
     */
    public static ByteBuf command(ByteBufAllocator allocator, int requestId, Command command, long clusterTime) {
        Doc body = command.body();
        Element given = body.get("$clusterTime");
        int size = BODY_OFFSET + body.size() - (given == null ? 0 : given.end() - given.start());
        for (Command.Sequence sequence : command.sequences()) {
            size += 6 + sequence.name().length();
            for (Doc document : sequence.documents()) {
                size += document.size();
            }
        }
        boolean timeFits = clusterTime == 0 || size + GOSSIP_FIELD.length <= MAX_MESSAGE_SIZE;
        ByteBuf out = header(allocator, size + GOSSIP_FIELD.length, requestId, 0, OP_MSG)
                .writeIntLE(0)
                .writeByte(0)
                .writeIntLE(0);
        int start = body.offset() + 4;
        int end = body.offset() + body.size() - 1;
        if (given != null) {
            write(out, body.buffer(), start, given.start() - start);
            start = given.end();
        }
        write(out, body.buffer(), start, end - start);
        if (timeFits && clusterTime != 0) {
            int time = out.writerIndex() + GOSSIP_TIME_OFFSET;
            out.writeBytes(GOSSIP_FIELD).setLongLE(time, clusterTime);
        }
        out.writeByte(0).setIntLE(BODY_OFFSET, out.writerIndex() - BODY_OFFSET);
        for (Command.Sequence sequence : command.sequences()) {
            int length = out.writeByte(1).writerIndex();
            out.writeIntLE(0).writeCharSequence(sequence.name(), UTF_8);
            out.writeByte(0);
            sequence.documents().forEach(document -> write(out, document));
            out.setIntLE(length, out.writerIndex() - length);
        }
        out.setIntLE(0, out.writerIndex());
        return timeFits
                ? out
                : allocator
                        .compositeDirectBuffer(2)
                        .addComponents(
                                true,
                                command(allocator, 0, PING, clusterTime).setIntLE(HEADER_SIZE, MORE_TO_COME),
                                out);
    }

    public static ByteBuf reply(
            ByteBufAllocator allocator, int requestId, int responseTo, Doc body, boolean moreToCome) {
        ByteBuf out = header(allocator, BODY_OFFSET + body.size(), requestId, responseTo, OP_MSG);
        return write(out.writeIntLE(moreToCome ? MORE_TO_COME : 0).writeByte(0), body);
    }

    /** The answer to an OP_QUERY: no flags, no cursor, one document. */
    public static ByteBuf legacyReply(ByteBufAllocator allocator, int requestId, int responseTo, Doc body) {
        ByteBuf out = header(allocator, HEADER_SIZE + 20 + body.size(), requestId, responseTo, OP_REPLY);
        return write(out.writeIntLE(0).writeLongLE(0).writeIntLE(0).writeIntLE(1), body);
    }

    /** The body of a shard's reply, in place. A shard is trusted to send well-formed BSON. */
    public static Doc replyBody(ByteBuf frame, int requestId) {
        if (frame.readableBytes() < BODY_OFFSET + 5
                || frame.getIntLE(8) != requestId
                || frame.getIntLE(12) != OP_MSG
                || frame.getIntLE(HEADER_SIZE) != 0
                || frame.getByte(BODY_OFFSET - 1) != 0
                || frame.getIntLE(BODY_OFFSET) != frame.readableBytes() - BODY_OFFSET) {
            throw new ProtocolException("the server sent something other than the reply that was due");
        }
        return new Doc(view(frame), BODY_OFFSET);
    }

    /** Turns a shard's reply into the reply to a client's request. */
    public static ByteBuf readdress(ByteBuf frame, int requestId, int responseTo, boolean moreToCome) {
        return frame.setIntLE(4, requestId)
                .setIntLE(8, responseTo)
                .setIntLE(HEADER_SIZE, moreToCome ? MORE_TO_COME : 0);
    }

    static ByteBuffer view(ByteBuf frame) {
        return frame.nioBuffer().order(ByteOrder.LITTLE_ENDIAN);
    }

    private static ByteBuf header(ByteBufAllocator allocator, int size, int requestId, int responseTo, int opcode) {
        return allocator
                .ioBuffer(size)
                .writeIntLE(size)
                .writeIntLE(requestId)
                .writeIntLE(responseTo)
                .writeIntLE(opcode);
    }

    private static ByteBuf write(ByteBuf out, Doc document) {
        return write(out, document.buffer(), document.offset(), document.size());
    }

    /** The source is shared, so its position may not be moved, and a slice for each copy would add up. */
    private static ByteBuf write(ByteBuf out, ByteBuffer source, int from, int length) {
        ByteBuffer target = out.ensureWritable(length).internalNioBuffer(out.writerIndex(), length);
        target.put(target.position(), source, from, length);
        return out.writerIndex(out.writerIndex() + length);
    }
}
