package io.shardgate.routing.transaction;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;
import static org.assertj.core.api.Assertions.catchThrowableOfType;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.Namespace;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;

class WriteSetTest {
    private static final Namespace ITEMS = new Namespace("shop", "items");
    private static final Element ONE = Element.of(1);

    private final WriteSet writes = new WriteSet(false);

    @Test
    void letsOneShardPassThroughAndMakesItTheDecider() {
        writes.note("a", ITEMS, ONE, null);
        assertThat(writes.passThrough("b")).isTrue();
        assertThat(writes.passThrough("c")).isFalse();
        assertThat(writes.passThrough("b")).isTrue();
        writes.note("b", ITEMS, ONE, null);

        assertThat(writes.commitOrder()).containsExactly("b", "a");
        assertThat(writes.hasWritten("c")).isFalse();
        assertThat(writes.notedIds("b", ITEMS)).singleElement().matches(ONE::isIdentical);
    }

    @Test
    void letsNothingPassThroughWhenAllIsTracked() {
        assertThat(new WriteSet(true).passThrough("a")).isFalse();
    }

    @Test
    void keepsADocumentAsItWasFirstFound() {
        Doc found = Doc.of("_id", 1, "count", 1);
        writes.note("a", ITEMS, ONE, found);
        writes.note("a", ITEMS, Element.of(1.0), null);
        writes.note("a", new Namespace("shop", "orders"), ONE, null);

        assertThat(writes.tracked("a")).extracting(WriteSet.Entry::before).containsExactly(Images.digest(found), null);
    }

    @Test
    void keepsTheOrderAfterForgettingTheEntries() {
        move(writes, "b", "a");
        writes.forgetEntries();
        assertThat(writes.tracked("a")).isEmpty();
        assertThat(writes.commitOrder()).containsExactly("b", "a");
    }

    @Test
    void needsAnOrderOnlyForMovesFromBeyondTheDecider() {
        move(writes, "a", "b");
        move(writes, "a", "c");
        assertThat(writes.hasMovesBeyond("a")).isFalse();
        move(writes, "c", "b");
        assertThat(writes.hasMovesBeyond("a")).isTrue();
        assertThat(writes.commitOrder()).containsExactly("a", "c", "b");
    }

    @Test
    void refusesACycleOfMoves() {
        move(writes, "a", "b");
        move(writes, "b", "c");
        assertThatExceptionOfType(CommandException.class)
                .isThrownBy(() -> writes.noteMove("c", "a"))
                .matches(e -> ErrorCode.COMMAND_NOT_SUPPORTED.isIn(e.reply()));
        assertThat(writes.commitOrder()).containsExactly("a", "b", "c");
        assertThat(writes.neededTracking()).isFalse();
    }

    @Test
    void asksForARerunWhenAMoveEndsOnTheUntrackedShard() {
        writes.passThrough("b");
        assertThatExceptionOfType(CommandException.class)
                .isThrownBy(() -> writes.noteMove("a", "b"))
                .matches(e -> Replies.hasLabel(e.reply(), Replies.TRANSIENT));
        assertThat(writes.neededTracking()).isTrue();
    }

    @Test
    void commitsEverySourceBeforeItsDestination() {
        Random random = new Random(1);
        for (int run = 0; run < 500; run++) {
            WriteSet set = new WriteSet(false);
            List<List<String>> moves = new ArrayList<>();
            String untracked = null;
            for (int i = 0; i < 8; i++) {
                String from = "s" + random.nextInt(5);
                String to = "s" + random.nextInt(5);
                if (from.equals(to)) {
                    untracked = set.passThrough(from) ? from : untracked;
                } else if (catchThrowableOfType(CommandException.class, () -> move(set, from, to)) == null) {
                    moves.add(List.of(from, to));
                }
            }
            List<String> order = set.commitOrder();
            assertThat(moves).allSatisfy(move -> assertThat(order).containsSubsequence(move));
            if (untracked != null) {
                assertThat(order).startsWith(untracked);
            }
        }
    }

    private static void move(WriteSet set, String from, String to) {
        set.noteMove(from, to);
        set.note(from, ITEMS, ONE, Doc.of("_id", 1));
        set.note(to, ITEMS, ONE, null);
    }
}
