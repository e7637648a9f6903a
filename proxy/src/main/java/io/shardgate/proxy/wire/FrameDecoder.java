package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import io.netty.channel.ChannelHandlerContext;
import io.netty.handler.codec.ByteToMessageDecoder;
import java.util.List;

/** Cuts the byte stream into messages. Memory grows as bytes arrive, not as lengths are announced. */
public final class FrameDecoder extends ByteToMessageDecoder {
    private boolean broken;

    @Override
    protected void decode(ChannelHandlerContext context, ByteBuf in, List<Object> out) {
        if (broken) {
            in.skipBytes(in.readableBytes());
        } else if (in.readableBytes() >= 4) {
            int length = in.getIntLE(in.readerIndex());
            if (length < Wire.HEADER_SIZE || length > Wire.MAX_MESSAGE_SIZE) {
                broken = true;
                throw new ProtocolException("a message claims to be " + length + " bytes long");
            }
            if (in.readableBytes() >= length) {
                out.add(in.readRetainedSlice(length));
            }
        }
    }
}
