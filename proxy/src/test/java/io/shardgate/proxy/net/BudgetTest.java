package io.shardgate.proxy.net;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class BudgetTest {
    private final Budget budget = new Budget(100);
    private final List<Integer> woken = new ArrayList<>();

    private Budget.Claim ask(int bytes) {
        return budget.ask(bytes, Runnable::run, () -> woken.add(bytes));
    }

    @Test
    void theSmallestThatFitAreGrantedFirst() {
        Budget.Claim all = ask(100);
        List<Budget.Claim> waiting = List.of(ask(90), ask(60), ask(40));
        assertThat(waiting).noneMatch(Budget.Claim::isGranted);
        all.release();
        assertThat(woken).containsExactly(40, 60);
        assertThat(budget.used()).isEqualTo(100);
    }

    @Test
    void oneThatExceedsTheCapacityGoesAlone() {
        Budget.Claim small = ask(1);
        Budget.Claim huge = ask(500);
        assertThat(huge.isGranted()).isFalse();
        small.release();
        assertThat(huge.isGranted()).isTrue();
        assertThat(budget.tryTake(1)).isNull();
    }

    @Test
    void aClaimThatWasGivenUpIsNeitherGrantedNorFreedAgain() {
        Budget.Claim all = ask(100);
        ask(10).release();
        all.release();
        all.release();
        assertThat(woken).isEmpty();
        assertThat(budget.used()).isZero();
    }
}
