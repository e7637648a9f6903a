package io.shardgate.proxy.wire;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonString;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Compression with a real driver, whose code for it is not the router's. */
class CompressionIT {
    @ParameterizedTest
    @ValueSource(strings = {"zstd", "snappy", "zlib"})
    void aDriverSendsAndGetsCompressedMessages(String name) {
        Twin twin = Twin.ranged();
        List<BsonDocument> documents = IntStream.of(1, 11)
                .mapToObj(k -> doc("{_id: %s, k: %s}", k, k).append("text", new BsonString("ab".repeat(500_000))))
                .toList();
        try (MongoClient client = MongoClients.create(TestCluster.router().uri() + "/?compressors=" + name)) {
            twin.on(client).insertMany(documents);
            assertThat(twin.on(client).find(doc("{k: 11}")).first()).isEqualTo(documents.get(1));
            assertThat(twin.on(client).find().sort(doc("{k: 1}")).into(new ArrayList<>()))
                    .isEqualTo(documents);
        }
    }

    @Test
    void theHandshakeKeepsTheKnownCompressorsInTheClientsOrder() {
        try (WireClient client = new WireClient(TestCluster.router().address())) {
            assertThat(client.run("admin", "{hello: 1, compression: ['zstd', 'lz4', 'zlib', 'snappy']}"))
                    .containsAllEntriesOf(doc("{compression: ['zstd', 'zlib', 'snappy']}"));
        }
    }

    @Test
    void aReplyIsCompressedAsItsRequestWas() throws IOException {
        InetSocketAddress address = TestCluster.router().address();
        try (Socket socket = new Socket(address.getAddress(), address.getPort())) {
            byte[] ping = concat(int32(0), body("admin", doc("{ping: 1}")));
            byte[] packed = Compressor.ZSTD.compress(ping);
            socket.setSoTimeout(60_000);
            socket.getOutputStream()
                    .write(concat(
                            int32(25 + packed.length),
                            int32(7),
                            int32(0),
                            int32(2012),
                            int32(2013),
                            int32(ping.length),
                            new byte[] {3},
                            packed));
            ByteBuffer reply =
                    ByteBuffer.wrap(socket.getInputStream().readNBytes(25)).order(ByteOrder.LITTLE_ENDIAN);
            assertThat(List.of(reply.getInt(8), reply.getInt(12), reply.getInt(16), (int) reply.get(24)))
                    .containsExactly(7, 2012, 2013, 3);
        }
    }
}
