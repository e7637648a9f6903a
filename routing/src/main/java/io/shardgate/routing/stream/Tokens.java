package io.shardgate.routing.stream;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.zip.CRC32;

/**
 * The router's resume tokens. All of a token is in {@code _data}, whose text sorts in stream order:
 *
 * <pre>
 * 82 time(8) 2B02 type 29 6E 04   a whole mongod token, for tools that read the time; type is 29, or 2C0100 for an event
 * format(1)
 * shard name, 00, the shard's token, its type bits, their length(4)      for an event only
 * CRC-32(4) of the map's id and all of the above
 * </pre>
 */
record Tokens(String mapId) {
    private static final byte FORMAT = 1;
    private static final HexFormat HEX = HexFormat.of().withUpperCase();
    private static final byte[] TIME_HEAD = HEX.parseHex("2B0229296E04");
    private static final byte[] EVENT_HEAD = HEX.parseHex("2B022C0100296E04");
    private static final int AFTER_TIME = 9;

    Doc encode(Position position) {
        ShardToken event = position.event();
        byte[] shard = position.shard().getBytes(UTF_8);
        ByteBuffer out = ByteBuffer.allocate(
                32 + shard.length + (event == null ? 0 : event.data().length + event.typeBits().length));
        out.put(ShardToken.TIMESTAMP_TAG)
                .putLong(position.time())
                .put(event == null ? TIME_HEAD : EVENT_HEAD)
                .put(FORMAT);
        if (event != null) {
            out.put(shard).put((byte) 0).put(event.data()).put(event.typeBits()).putInt(event.typeBits().length);
        }
        out.putInt(checksum(out.array(), out.position()));
        return Doc.of("_data", HEX.formatHex(out.array(), 0, out.position()));
    }

    Position decode(Doc token) {
        Element text = token.get("_data");
        if (text == null || !text.isString()) {
            throw CommandException.at(40647, "a resume token needs the string field _data");
        }
        byte[] bytes;
        try {
            bytes = HEX.parseHex(text.asString());
        } catch (IllegalArgumentException e) {
            throw ErrorCode.FAILED_TO_PARSE.error("the resume token's _data is not hexadecimal");
        }
        boolean isEvent = hasHead(bytes, EVENT_HEAD);
        int format = AFTER_TIME + (isEvent ? EVENT_HEAD : TIME_HEAD).length;
        int end = bytes.length - 4;
        if (end <= format || !(isEvent || hasHead(bytes, TIME_HEAD))) {
            throw invalid("was not made by shardgate; to go on from another server's stream, use startAtOperationTime");
        }
        if (bytes[format] != FORMAT) {
            throw invalid("has format " + bytes[format] + ", but this router reads format " + FORMAT);
        }
        ByteBuffer in = ByteBuffer.wrap(bytes);
        if (in.getInt(end) != checksum(bytes, end)) {
            throw invalid("is damaged, or comes from another cluster");
        }
        Position position = isEvent ? decodeEvent(bytes, format + 1, end - 4) : Position.at(in.getLong(1));
        // Anyone can make a checksum, so the parts must also agree with each other.
        if (!encode(position).string("_data").equalsIgnoreCase(text.asString())) {
            throw invalid("is damaged");
        }
        return position;
    }

    private static Position decodeEvent(byte[] bytes, int from, int to) {
        int data = from;
        while (data < to && bytes[data] != 0) {
            data++;
        }
        long bits = (long) to - ByteBuffer.wrap(bytes).getInt(to);
        if (bits <= data || bits > to) {
            throw invalid("is damaged");
        }
        byte[] own = Arrays.copyOfRange(bytes, data + 1, (int) bits);
        if (!ShardToken.hasKnownForm(own)) {
            throw invalid("is damaged");
        }
        ShardToken event = new ShardToken(own, Arrays.copyOfRange(bytes, (int) bits, to));
        return new Position(event.time(), new String(bytes, from, data - from, UTF_8), event);
    }

    private static boolean hasHead(byte[] bytes, byte[] head) {
        int end = AFTER_TIME + head.length;
        return bytes.length >= end && Arrays.equals(bytes, AFTER_TIME, end, head, 0, head.length);
    }

    private int checksum(byte[] bytes, int length) {
        CRC32 crc = new CRC32();
        crc.update(mapId.getBytes(UTF_8));
        crc.update(bytes, 0, length);
        return (int) crc.getValue();
    }

    private static CommandException invalid(String problem) {
        return ErrorCode.INVALID_RESUME_TOKEN.error("the resume token " + problem);
    }
}
