package io.shardgate.proxy;

import java.time.Duration;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/** Sets the limit of every wait that names none. */
public final class Patience implements BeforeAllCallback {
    /** Enough for a slow machine, and below the minute after which a shard would abort a transaction by itself. */
    private static final Duration LIMIT = Duration.ofSeconds(40);

    @Override
    public void beforeAll(ExtensionContext context) {
        Awaitility.setDefaultTimeout(LIMIT);
    }
}
