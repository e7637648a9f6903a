package io.shardgate.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Replies;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.function.Consumer;
import javax.net.SocketFactory;

/** One connection that speaks OP_MSG and decodes nothing, so that the client hides little of a proxy's cost. */
final class RawClient implements AutoCloseable {
    private static final int BODY = 21;

    private final Socket socket;
    private final InputStream in;
    private final OutputStream out;
    private ByteBuffer request = buffer(4096);
    private ByteBuffer reply = buffer(4096);
    private int id;

    RawClient(InetSocketAddress address) {
        this(address, SocketFactory.getDefault());
    }

    RawClient(InetSocketAddress address, SocketFactory sockets) {
        try {
            socket = sockets.createSocket(address.getAddress(), address.getPort());
            socket.setTcpNoDelay(true);
            in = socket.getInputStream();
            out = socket.getOutputStream();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private static ByteBuffer buffer(int size) {
        return ByteBuffer.allocate(size).order(ByteOrder.LITTLE_ENDIAN);
    }

    static void check(boolean condition, Object what) {
        if (!condition) {
            throw new IllegalStateException("a wrong reply: " + what);
        }
    }

    /** The reply, which is valid until the next command. Anything short of success is thrown. */
    Doc run(Doc body) {
        return run(body, "", List.of());
    }

    /** As drivers do, it sends a write's statements as a sequence. */
    Doc run(Doc body, String field, List<Doc> documents) {
        int sequence = documents.isEmpty() ? 0 : 5 + field.length();
        for (Doc document : documents) {
            sequence += document.size();
        }
        int size = BODY + body.size() + (documents.isEmpty() ? 0 : 1 + sequence);
        request = request.capacity() < size ? buffer(size * 2) : request.clear();
        request.putInt(size).putInt(++id).putInt(0).putInt(2013).putInt(0).put((byte) 0);
        put(body);
        if (!documents.isEmpty()) {
            request.put((byte) 1).putInt(sequence).put(field.getBytes(UTF_8)).put((byte) 0);
            documents.forEach(this::put);
        }
        try {
            out.write(request.array(), request.arrayOffset(), size);
            Doc answer = receive();
            check(reply.getInt(8) == id && Replies.isClean(answer), answer);
            return answer;
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private void put(Doc document) {
        request.put(request.position(), document.buffer(), document.offset(), document.size())
                .position(request.position() + document.size());
    }

    @SuppressWarnings("ByteBufferBackingArray") // The buffer is its own, and on the heap.
    private Doc receive() throws IOException {
        int have = 0;
        while (have < 4 || have < reply.getInt(0)) {
            if (have >= 4 && reply.getInt(0) > reply.capacity()) {
                reply = buffer(reply.getInt(0) * 2).put(0, reply, 0, have);
            }
            int read = in.read(reply.array(), have, reply.capacity() - have);
            if (read < 0) {
                throw new IOException("the server closed the connection");
            }
            have += read;
        }
        return new Doc(reply, BODY);
    }

    /** Reads a find to its end, batch by batch. */
    void scan(Doc find, Consumer<List<Doc>> batches) {
        Doc answer = run(find);
        batches.accept(Replies.batch(answer));
        while (Replies.cursorId(answer) != 0) {
            answer = run(Doc.of(
                    "getMore", Replies.cursorId(answer), "collection", find.string("find"), "$db", find.string("$db")));
            batches.accept(Replies.batch(answer));
        }
    }

    @Override
    public void close() {
        try {
            socket.close();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
