package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.FakeOplog.DocumentKey;
import io.shardgate.shardmap.Namespace;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ImagesTest {
    private static final Namespace ITEMS = new Namespace("shop", "items.old");

    private final List<String> sent = new ArrayList<>();
    private Map<DocumentKey, Doc> data = Map.of();
    private final Sender shard = (name, command) -> {
        FakeStatement statement = new FakeStatement(command, data);
        data = FakeOplog.apply(data, statement.writes);
        sent.add(command.name());
        return completedFuture(statement.reply);
    };

    @Test
    void replaysInsertsUpdatesAndDeletesFromTheirStoredForm() {
        List<Doc> before = docs("{_id: 1, v: 1}", "{_id: 2}", "{_id: 3}");
        List<Doc> after = docs("{_id: 1, v: 2}", "{_id: 3}", "{_id: 4}");
        Images images = imagesOf(before, after, 1, 2, 3, 4, 5);
        assertThat(images.changes()).extracting(image -> image.id().asLong()).containsExactly(1L, 2L, 4L);

        store(before);
        assertThat(Images.decode(images.encode()).replay(shard, "a", true).join())
                .isTrue();
        assertThat(data.values()).containsExactlyInAnyOrderElementsOf(after);
        assertThat(sent).containsExactly("find", "delete", "update", "insert");
    }

    @ParameterizedTest
    @ValueSource(strings = {"[{_id: 1, v: 9}]", "[{_id: 1, v: 1.0}]", "[]", "[{_id: 1, v: 1}, {_id: 2}]"})
    void writesNothingUnlessEachDocumentIsAsItWasFound(String now) {
        Images images = imagesOf(docs("{_id: 1, v: 1}"), docs("{_id: 1, v: 2}", "{_id: 2}"), 1, 2);
        store(Doc.parse("{all: " + now + "}").docs("all"));
        assertThat(images.replay(shard, "a", true).join()).isFalse();
        assertThat(sent).containsExactly("find");
    }

    @ParameterizedTest
    @ValueSource(strings = {"{_id: 1.0}", "{_id: 1, $price: 5}"})
    void deletesAndInsertsWhatAReplacementCannotWrite(String after) {
        Images images = imagesOf(docs("{_id: 1}"), docs(after), 1);
        store(docs("{_id: 1}"));
        assertThat(images.replay(shard, "a", true).join()).isTrue();
        assertThat(data.values()).containsExactly(Doc.parse(after));
        assertThat(sent).containsExactly("find", "delete", "insert");
    }

    @Test
    void exchangesUniqueValuesOnlyWhenNotInPlace() {
        List<Doc> before = docs("{_id: 1, seat: 1}", "{_id: 2, seat: 2}");
        List<Doc> after = docs("{_id: 1, seat: 2}", "{_id: 2, seat: 1}");
        Images images = imagesOf(before, after, 1, 2);
        store(before);
        assertThat(ErrorCode.DUPLICATE_KEY.isIn(errorOf(images.replay(shard, "a", true))))
                .isTrue();
        assertThat(images.replay(shard, "a", false).join()).isTrue();
        assertThat(data.values()).containsExactlyInAnyOrderElementsOf(after);
    }

    @Test
    void refusesMoreThanItCanHold() {
        Doc large = Doc.of("_id", 1, "data", new byte[Images.MAX_BYTES / 64]);
        Sender generous = (name, command) -> completedFuture(Replies.ok(FakeStatement.cursor("a.b", List.of(large))));
        List<WriteSet.Entry> entries = IntStream.range(0, 64)
                .mapToObj(i -> new WriteSet.Entry(new Namespace("shop", "c" + i), Element.of(1), null))
                .toList();
        assertThat(Images.read(generous, "a", entries.subList(0, 63))
                        .join()
                        .changes()
                        .size())
                .isEqualTo(63);
        assertThat(ErrorCode.TRANSACTION_TOO_LARGE.isIn(errorOf(Images.read(generous, "a", entries))))
                .isTrue();
    }

    @Test
    void refusesATruncatedRecord() {
        byte[] bytes = imagesOf(List.of(), docs("{_id: 1}"), 1).encode();
        assertThatThrownBy(() -> Images.decode(Arrays.copyOf(bytes, bytes.length - 1)))
                .isInstanceOf(BsonShapeException.class);
    }

    private Images imagesOf(List<Doc> before, List<Doc> after, int... ids) {
        WriteSet writes = new WriteSet(true);
        for (int id : ids) {
            Optional<Doc> found =
                    before.stream().filter(each -> each.number("_id", 0) == id).findFirst();
            writes.note("a", ITEMS, Element.of(id), found.orElse(null));
        }
        store(after);
        return Images.read(shard, "a", writes.tracked("a")).join();
    }

    private void store(List<Doc> documents) {
        data = new LinkedHashMap<>();
        documents.forEach(document -> data.put(DocumentKey.of(ITEMS.toString(), document), document));
        sent.clear();
    }

    private static List<Doc> docs(String... json) {
        return Stream.of(json).map(Doc::parse).toList();
    }

    private static Doc errorOf(CompletableFuture<?> future) {
        return future.handle((value, failure) -> failure == null ? Replies.OK : Replies.of(failure))
                .join();
    }
}
