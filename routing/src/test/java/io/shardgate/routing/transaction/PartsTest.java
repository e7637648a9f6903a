package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Sender;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class PartsTest {
    private static final int PART = 8 * 1024 * 1024;

    @ParameterizedTest
    @CsvSource({"0, 1", "1, 1", "8388608, 1", "8388609, 2", "16777300, 3"})
    void joinsWhatItSplitInAnyOrder(int length, int count) {
        byte[] value = new byte[length];
        new Random(length).nextBytes(value);
        List<Doc> parts = new ArrayList<>(Parts.split("key", value, Doc.of("extra", true)));
        Collections.reverse(parts);

        assertThat(parts.size()).isEqualTo(count);
        assertThat(parts.stream().allMatch(part -> part.size() < Doc.MAX_SIZE && part.flag("extra")))
                .isTrue();
        assertThat(Arrays.equals(Parts.join(parts).orElseThrow(), value)).isTrue();
    }

    @Test
    void givesNothingWhenAPartIsMissing() {
        List<Doc> parts = Parts.split("key", new byte[PART + 1], Doc.EMPTY);
        assertThat(Parts.join(parts.subList(0, 1))).isEmpty();
        assertThat(Parts.join(parts.subList(1, 2))).isEmpty();
        assertThat(Parts.join(List.of())).isEmpty();
    }

    @ParameterizedTest
    @CsvSource({
        "x:1/a/0, true",
        "x:1/a/10, true",
        "x:1/a, false",
        "x:1/a0/0, false",
        "x:1/a-b/0, false",
        "x:1/a.b/0, false"
    })
    void matchesOnlyTheRecordsUnderAKey(String id, boolean matches) {
        assertThat(FakeQuery.matches(Doc.of("_id", id), Parts.under("x:1/a"))).isEqualTo(matches);
    }

    @Test
    void insertsLargePartsInCommandsThatFitAMessage() {
        List<Integer> counts = new ArrayList<>();
        Sender sender = (shard, command) -> {
            counts.add(command.documents("documents").size());
            return completedFuture(Replies.OK);
        };
        Doc part = Parts.split("key", new byte[PART], Doc.EMPTY).get(0);
        Parts.insert(sender, "a", "parts", Collections.nCopies(7, part)).join();
        assertThat(counts).containsExactly(3, 3, 1);
    }
}
