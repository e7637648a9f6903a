package io.shardgate.proxy;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.netty.buffer.ByteBufAllocator;
import org.junit.jupiter.api.Test;

class FaultWatchTest {
    @Test
    void seesALeakedBuffer() {
        assertThat(ByteBufAllocator.DEFAULT.directBuffer().refCnt()).isOne();
        await().until(() -> FaultWatch.drain().stream().anyMatch(fault -> fault.contains("LEAK")));
    }
}
