package io.shardgate.proxy.wire;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.netty.buffer.ByteBuf;
import io.shardgate.bson.BsonCheck;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.zip.CRC32C;

/** A client's message. It reads the frame in place, so it is valid only while the frame is. */
public final class Request {
    /** The flags that a receiver must understand. */
    private static final int REQUIRED_FLAGS = 0xFFFF;

    private static final List<String> STATEMENT_ARRAYS = List.of("documents", "updates", "deletes");

    private final ByteBuffer bytes;
    private final int id;
    private final boolean legacy;
    private final int flags;
    private final int end;

    /** Reads the header; throws {@link ProtocolException} if the message cannot even be answered. */
    public Request(ByteBuf frame) {
        this.bytes = Wire.view(frame);
        this.id = bytes.getInt(4);
        int opcode = bytes.getInt(12);
        if (opcode != Wire.OP_MSG && opcode != Wire.OP_QUERY) {
            throw new ProtocolException("opcode " + opcode + " is not supported");
        }
        if (bytes.limit() < Wire.HEADER_SIZE + 10) {
            throw new ProtocolException("a message is too short to hold a command");
        }
        this.legacy = opcode == Wire.OP_QUERY;
        this.flags = legacy ? 0 : bytes.getInt(Wire.HEADER_SIZE);
        if ((flags & REQUIRED_FLAGS & ~(Wire.CHECKSUM_PRESENT | Wire.MORE_TO_COME)) != 0) {
            throw new ProtocolException("a message has unknown required flags");
        }
        this.end = bytes.limit() - ((flags & Wire.CHECKSUM_PRESENT) == 0 ? 0 : 4);
        if (end < bytes.limit()) {
            CRC32C checksum = new CRC32C();
            checksum.update(bytes.slice(0, end));
            if ((int) checksum.getValue() != bytes.getInt(end)) {
                throw new ProtocolException("a message's checksum is wrong");
            }
        }
    }

    public int id() {
        return id;
    }

    /** Whether it is an OP_QUERY, which drivers use for their first handshake. */
    public boolean isLegacy() {
        return legacy;
    }

    public boolean expectsReply() {
        return (flags & Wire.MORE_TO_COME) == 0;
    }

    public boolean allowsExhaust() {
        return (flags & Wire.EXHAUST_ALLOWED) != 0;
    }

    /** Checks and reads the command. What it throws can be sent as the reply. */
    public Command command(Caller caller, int nesting) {
        return legacy ? readQuery(nesting).by(caller) : readSections(caller, nesting);
    }

    private Command readSections(Caller caller, int nesting) {
        Doc body = null;
        List<Command.Sequence> sequences = List.of();
        int at = Wire.HEADER_SIZE + 4;
        while (at < end) {
            byte kind = bytes.get(at++);
            if (kind == 0 && body == null) {
                body = BsonCheck.read(bytes, at, end, nesting);
                at += body.size();
            } else if (kind == 1 && end - at > 4 && bytes.getInt(at) > 4 && bytes.getInt(at) <= end - at) {
                Command.Sequence sequence = readSequence(at + 4, at + bytes.getInt(at), nesting);
                if (sequences.size() == 2) {
                    throw malformed("it has more than two document sequences");
                }
                sequences = sequences.isEmpty() ? List.of(sequence) : List.of(sequences.get(0), sequence);
                at += bytes.getInt(at);
            } else {
                throw malformed("a section is repeated, cut short or of an unknown kind");
            }
        }
        if (body == null || !body.has("$db")) {
            throw malformed("it has no body with $db");
        }
        boolean usual = sequences.isEmpty()
                || (sequences.size() == 1
                        && STATEMENT_ARRAYS.contains(sequences.get(0).name())
                        && !body.has(sequences.get(0).name()));
        return usual ? new Command(body, sequences, caller) : assemble(body, sequences, caller);
    }

    /** Only a write's statements stay a sequence. Any other goes into the body, where the planner looks for it. */
    private static Command assemble(Doc body, List<Command.Sequence> sequences, Caller caller) {
        Doc merged = body;
        List<Command.Sequence> kept = new ArrayList<>(1);
        for (Command.Sequence sequence : sequences) {
            String name = sequence.name();
            if (merged.has(name)
                    || name.contains(".")
                    || kept.stream().anyMatch(other -> other.name().equals(name))) {
                throw malformed("a document sequence's name is repeated or has a dot");
            }
            if (STATEMENT_ARRAYS.contains(name)) {
                kept.add(sequence);
            } else {
                merged = merged.with(name, sequence.documents());
            }
        }
        return new Command(merged, kept, caller);
    }

    private Command.Sequence readSequence(int from, int to, int nesting) {
        int at = afterName(from, to);
        String name = name(from, at);
        List<Doc> documents = new ArrayList<>(1);
        while (at < to) {
            if (documents.size() == Batches.MAX_COUNT) {
                throw ErrorCode.INVALID_LENGTH.error(
                        "a write batch may have at most " + Batches.MAX_COUNT + " statements");
            }
            Doc document = BsonCheck.read(bytes, at, to, nesting);
            documents.add(document);
            at += document.size();
        }
        return new Command.Sequence(name, documents);
    }

    private Command readQuery(int nesting) {
        int from = Wire.HEADER_SIZE + 4;
        int at = afterName(from, end);
        String namespace = name(from, at);
        // Two ints, the skip and the count, come before the query.
        Doc query = BsonCheck.read(bytes, at + 8, end, nesting);
        Doc body = query.has("$query") ? query.doc("$query") : query;
        Element first = body.first();
        if (!namespace.endsWith(".$cmd")
                || first == null
                || !(first.isNamed("hello") || first.name().equalsIgnoreCase("isMaster"))) {
            throw ErrorCode.UNSUPPORTED_OP_QUERY_COMMAND.error(
                    "OP_QUERY serves only the handshake; upgrade the driver");
        }
        return Command.of(namespace.substring(0, namespace.indexOf('.')), body);
    }

    private int afterName(int from, int to) {
        for (int at = from; at < to; at++) {
            if (bytes.get(at) == 0) {
                return at + 1;
            }
        }
        throw malformed("a name is not terminated");
    }

    private String name(int from, int after) {
        byte[] name = new byte[after - 1 - from];
        bytes.get(from, name);
        return new String(name, UTF_8);
    }

    private static CommandException malformed(String reason) {
        return ErrorCode.FAILED_TO_PARSE.error("the message is malformed: " + reason);
    }
}
