package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.io.UncheckedIOException;
import org.jspecify.annotations.Nullable;

/** OP_COMPRESSED: a header, the inner message's opcode and size, a compressor's id, and the inner message's rest. */
public final class Compression {
    static final int OPCODE = 2012;

    private static final int SIZE_OFFSET = Wire.HEADER_SIZE + 4;
    private static final int ID_OFFSET = SIZE_OFFSET + 4;
    private static final int DATA_OFFSET = ID_OFFSET + 1;

    private Compression() {}

    /** Null if the message is not compressed. */
    public static @Nullable Compressor of(ByteBuf frame) {
        if (frame.getIntLE(12) != OPCODE) {
            return null;
        }
        if (frame.readableBytes() <= DATA_OFFSET) {
            throw new ProtocolException("a compressed message is cut short");
        }
        return Compressor.withId(frame.getUnsignedByte(ID_OFFSET));
    }

    /** The length that the inner message is said to have, with its header. */
    static int inflatedLength(ByteBuf frame) {
        int size = frame.getIntLE(SIZE_OFFSET);
        if (size <= 0 || size > Wire.MAX_MESSAGE_SIZE - Wire.HEADER_SIZE) {
            throw new ProtocolException("a compressed message claims to hold " + size + " bytes");
        }
        return Wire.HEADER_SIZE + size;
    }

    /** The inner message. No more is inflated than was declared, and no more may be declared than a message holds. */
    public static ByteBuf inflate(Compressor compressor, ByteBuf frame) {
        int length = inflatedLength(frame);
        byte[] packed = ByteBufUtil.getBytes(frame, DATA_OFFSET, frame.readableBytes() - DATA_OFFSET);
        byte[] plain = new byte[length];
        try {
            if (!compressor.inflate(packed, plain, Wire.HEADER_SIZE)) {
                throw new ProtocolException("a compressed message is not of the size that it claims");
            }
        } catch (IOException e) {
            throw new ProtocolException("a compressed message is damaged, or larger than it claims");
        }
        return Unpooled.wrappedBuffer(plain)
                .setIntLE(0, plain.length)
                .setLongLE(4, frame.getLongLE(4))
                .setIntLE(12, frame.getIntLE(Wire.HEADER_SIZE));
    }

    /** Takes over the message, and gives it compressed. */
    public static ByteBuf compress(Compressor compressor, ByteBuf frame) {
        try {
            int size = frame.readableBytes() - Wire.HEADER_SIZE;
            byte[] packed = compressor.compress(ByteBufUtil.getBytes(frame, Wire.HEADER_SIZE, size));
            return frame.alloc()
                    .ioBuffer(DATA_OFFSET + packed.length)
                    .writeIntLE(DATA_OFFSET + packed.length)
                    .writeLongLE(frame.getLongLE(4))
                    .writeIntLE(OPCODE)
                    .writeIntLE(frame.getIntLE(12))
                    .writeIntLE(size)
                    .writeByte(compressor.id())
                    .writeBytes(packed);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        } finally {
            frame.release();
        }
    }
}
