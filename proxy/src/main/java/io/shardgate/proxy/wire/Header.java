package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * What the first bytes of a client's message tell, which is enough to refuse it without keeping the rest.
 *
 * @param inflated the length of the message within a compressed one; 0 for any other
 * @param unanswered whether it says that it wants no reply, which a compressed one does not show
 */
public record Header(int length, int id, int inflated, boolean legacy, boolean unanswered) {
    /** As far as a compressed message's compressor. */
    static final int SIZE = Wire.HEADER_SIZE + 9;

    private static final Set<Integer> HTTP_STARTS = Stream.of("GET ", "POST", "PUT ", "HEAD", "OPTI", "DELE", "PRI ")
            .map(word -> word.charAt(0) | word.charAt(1) << 8 | word.charAt(2) << 16 | word.charAt(3) << 24)
            .collect(Collectors.toUnmodifiableSet());

    /** The length that the next four bytes give, if a message can have it. */
    static int length(ByteBuf start) {
        int length = start.getIntLE(start.readerIndex());
        if (length < Wire.HEADER_SIZE || length > Wire.MAX_MESSAGE_SIZE) {
            throw HTTP_STARTS.contains(length)
                    ? ProtocolException.http()
                    : new ProtocolException("a message claims to be " + length + " bytes long");
        }
        return length;
    }

    /** Reads {@link #SIZE} bytes, or all of a shorter message. */
    static Header read(ByteBuf start) {
        int at = start.readerIndex();
        int length = length(start);
        if (length < SIZE) {
            throw new ProtocolException("a message is too short to hold a command");
        }
        int opcode = start.getIntLE(at + 12);
        int inflated = 0;
        if (opcode == Compression.OPCODE) {
            opcode = start.getIntLE(at + Wire.HEADER_SIZE);
            inflated = Compression.inflatedLength(start.slice(at, SIZE));
        }
        if (opcode != Wire.OP_MSG && opcode != Wire.OP_QUERY) {
            throw new ProtocolException("opcode " + opcode + " is not supported");
        }
        boolean legacy = opcode == Wire.OP_QUERY;
        boolean unanswered =
                !legacy && inflated == 0 && (start.getIntLE(at + Wire.HEADER_SIZE) & Wire.MORE_TO_COME) != 0;
        return new Header(length, start.getIntLE(at + 4), inflated, legacy, unanswered);
    }

    /** Whether the client is sure to wait for a reply before it sends anything that depends on this message. */
    public boolean isSureToWait() {
        return !unanswered && inflated == 0;
    }
}
