package io.shardgate.proxy;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.security.Credential;
import io.shardgate.proxy.security.ShardLogin;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Async;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.codecs.BsonDocumentCodec;

/** A client that sends exactly the bytes it is given, for what drivers hide or would not send. */
public final class WireClient implements AutoCloseable {
    public record Message(int id, int responseTo, int opcode, int flags, BsonDocument body) {}

    private static final Map<String, Credential> CREDENTIALS = new ConcurrentHashMap<>();

    private final Socket socket;
    private int lastId;

    public WireClient(InetSocketAddress address) {
        this(address, TestUsers.isGuarded(address));
    }

    private WireClient(InetSocketAddress address, boolean logsIn) {
        try {
            socket = new Socket(address.getAddress(), address.getPort());
            socket.setSoTimeout(120_000);
            socket.setTcpNoDelay(true);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        if (logsIn) {
            logIn(TestUsers.APP);
        }
    }

    public static WireClient anonymous(InetSocketAddress address) {
        return new WireClient(address, false);
    }

    public WireClient logIn(String user) {
        Credential credential =
                CREDENTIALS.computeIfAbsent(user, name -> new Credential(name, "admin", TestUsers.password(name)));
        Async.await(new ShardLogin(
                        credential,
                        command -> completedFuture(
                                Doc.from(run(command.database(), command.body().toBson()))))
                .run(Command.admin(Doc.of("hello", 1))));
        return this;
    }

    /** The reply, ok or not. No session or other field is added. */
    public BsonDocument run(String database, BsonDocument command) {
        send(message(0, body(database, command)));
        return receive().body();
    }

    public BsonDocument run(String database, String json, Object... arguments) {
        return run(database, Json.doc(json, arguments));
    }

    public static byte[] body(String database, BsonDocument command) {
        return concat(new byte[] {0}, Doc.from(command).with("$db", database).toBytes());
    }

    public static byte[] sequence(String name, List<BsonDocument> documents) {
        byte[] content = concat(Stream.concat(
                        Stream.of((name + "\0").getBytes(UTF_8)),
                        documents.stream().map(each -> Doc.from(each).toBytes()))
                .toArray(byte[][]::new));
        return concat(new byte[] {1}, int32(content.length + 4), content);
    }

    /** An OP_MSG. */
    public byte[] message(int flags, byte[]... sections) {
        return frame(2013, concat(int32(flags), concat(sections)));
    }

    public byte[] frame(int opcode, byte[] payload) {
        return concat(int32(16 + payload.length), int32(++lastId), int32(0), int32(opcode), payload);
    }

    public int lastId() {
        return lastId;
    }

    public void send(byte[] bytes) {
        try {
            socket.getOutputStream().write(bytes);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** Throws UncheckedIOException if the server has closed the connection. */
    public Message receive() {
        try {
            DataInputStream in = new DataInputStream(socket.getInputStream());
            byte[] rest = new byte[Integer.reverseBytes(in.readInt()) - 4];
            in.readFully(rest);
            ByteBuffer bytes = ByteBuffer.wrap(rest).order(ByteOrder.LITTLE_ENDIAN);
            int opcode = bytes.getInt(8);
            BsonDocument body = new Doc(bytes, opcode == 1 ? 32 : 17).toBson().decode(new BsonDocumentCodec());
            return new Message(bytes.getInt(0), bytes.getInt(4), opcode, bytes.getInt(12), body);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    public static byte[] int32(int value) {
        return ByteBuffer.allocate(4)
                .order(ByteOrder.LITTLE_ENDIAN)
                .putInt(value)
                .array();
    }

    public static byte[] concat(byte[]... parts) {
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        Stream.of(parts).forEach(out::writeBytes);
        return out.toByteArray();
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
