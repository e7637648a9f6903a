package io.shardgate.proxy.failpoint;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** One fail point's mode and data. */
final class FailPoint {
    private Doc data = Doc.EMPTY;
    private long toSkip;
    private long remaining;
    private long entered;

    /** Gives how often it has fired so far. A mode that is refused changes nothing. */
    synchronized long configure(Element mode, Doc newData) {
        long times = Long.MAX_VALUE;
        long skip = 0;
        if (mode.isIdentical(Element.of("off"))) {
            times = 0;
        } else if (mode.isDoc() && mode.asDoc().has("times")) {
            times = mode.asDoc().number("times", 0);
        } else if (mode.isDoc() && mode.asDoc().has("skip")) {
            skip = mode.asDoc().number("skip", 0);
        } else if (!mode.isIdentical(Element.of("alwaysOn"))) {
            throw ErrorCode.BAD_VALUE.error("a fail point's mode is 'alwaysOn', 'off', {times: N} or {skip: N}");
        }
        if (times < 0 || skip < 0) {
            throw ErrorCode.BAD_VALUE.error("a fail point's times and skip cannot be negative");
        }
        data = newData;
        remaining = times;
        toSkip = skip;
        return entered;
    }

    /** Its data, if it is on and the data applies. That counts as one of its times. */
    synchronized @Nullable Doc fire(Predicate<Doc> applies) {
        if (remaining == 0 || !applies.test(data)) {
            return null;
        }
        if (toSkip > 0) {
            toSkip--;
            return null;
        }
        remaining--;
        entered++;
        return data;
    }
}
