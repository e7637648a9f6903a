package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.shardmap.Range;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import java.util.zip.CRC32C;
import org.bson.BsonTimestamp;

/** Brings a range's documents to the recipient and proves them equal, a slice at a time, while clients go on writing. */
final class Copy {
    /** A slice is compared with one snapshot of the donor, and mongod keeps a snapshot for five minutes. */
    private static final long SLICE_BYTES = 256L * 1024 * 1024;

    private static final int MOST_REPAIRS = 2;
    private static final long LIMIT_REVIEW_NANOS = 500_000_000;

    private record Digest(long count, long sum) {}

    private final Side donor;
    private final Side recipient;
    private final StrayWriter writer;
    private final Mirror mirror;
    private final Progress progress;
    private final Slices slices;

    Copy(Side donor, Side recipient, StrayWriter writer, Mirror mirror, Progress progress) {
        this.donor = donor;
        this.recipient = recipient;
        this.writer = writer;
        this.mirror = mirror;
        this.progress = progress;
        this.slices = new Slices(donor.move.key(), donor.move.on(donor.shard), SLICE_BYTES);
    }

    /** {@code from} is the time from which the mirror follows the donor. {@code bytesPerSecond} gives 0 for no limit. */
    void run(long from, LongSupplier bytesPerSecond) {
        AtomicLong due = new AtomicLong(donor.cluster.scheduler().nanoTime());
        Doc readConcern = Records.COMMITTED.with("afterClusterTime", new BsonTimestamp(from));
        try (Lanes lanes = new Lanes()) {
            Consumer<List<Doc>> step = run -> {
                long bytes = run.stream().mapToLong(Doc::size).sum();

                // A document that changed its key can come twice, or have become the recipient's own.
                lanes.start(lane -> writer.insert(lane, run), mirror::postpone);
                slices.note(run.get(0), bytes);
                progress.copied(run);
                due.set(pace(due.get(), bytes, bytesPerSecond));
            };
            if (bytesPerSecond.getAsLong() == 0) {
                donor.sweep(progress.expectedDocuments(), true, readConcern, step);
            } else {
                // A slow sweep might never catch up with the inserts at the collection's end.
                donor.scan(donor.move.on(donor.shard), true, readConcern, step);
            }
            lanes.finish();
        }
    }

    /** Waits until so many bytes have had their time, under a limit that may change meanwhile, and says when that was. */
    private long pace(long since, long bytes, LongSupplier bytesPerSecond) {
        Scheduler scheduler = donor.cluster.scheduler();
        while (true) {
            long limit = bytesPerSecond.getAsLong();
            long now = scheduler.nanoTime();
            long left = limit == 0 ? 0 : since + bytes * 1_000_000_000 / limit - now;
            if (left <= 0) {
                return now;
            }
            donor.sleepUntil(now + Math.min(left, LIMIT_REVIEW_NANOS));
        }
    }

    void verify(Executor background) {
        mirror.watchRecipient();
        for (Range slice : slices.all()) {
            for (int repairs = 0; !isEqual(slice, background); repairs++) {
                if (repairs == MOST_REPAIRS) {
                    throw ErrorCode.OPERATION_FAILED.error(
                            "the copies on shard " + recipient.shard + " differ from the documents on " + donor.shard);
                }
                // A TTL index may have deleted some before they were watched.
                donor.scan(slice, false, Doc.EMPTY, mirror::doubt);
                recipient.scan(slice, false, Doc.EMPTY, mirror::doubt);
            }
        }
    }

    /** Clients go on meanwhile, and one that changes a key deletes a copy, so each side is read at a moment of its own. */
    private boolean isEqual(Range slice, Executor background) {
        long time = mirror.catchUp().time();
        Mirror.Doubts doubts = mirror.doubts();
        CompletableFuture<Digest> copies =
                CompletableFuture.supplyAsync(() -> digest(recipient, slice, doubts.time(), doubts.ids()), background);
        return digest(donor, slice, time, doubts.ids()).equals(Async.await(copies));
    }

    private static Digest digest(Side side, Range slice, long time, Set<Element> except) {
        LongAdder count = new LongAdder();
        LongAdder sum = new LongAdder();
        CRC32C checksum = new CRC32C();
        side.scan(
                slice,
                true,
                Side.at(time),
                run -> run.stream()
                        .filter(document -> !except.contains(document.require("_id")))
                        .forEach(document -> {
                            checksum.reset();
                            checksum.update(document.buffer().slice(document.offset(), document.size()));
                            count.increment();
                            sum.add(checksum.getValue());
                        }));
        return new Digest(count.sum(), sum.sum());
    }
}
