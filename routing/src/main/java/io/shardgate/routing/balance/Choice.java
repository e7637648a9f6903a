package io.shardgate.routing.balance;

import io.shardgate.shardmap.Range;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/**
 * The next move of a collection, as a function of its sizes and contents alone.
 *
 * @param range names the donor as its shard
 */
record Choice(Range range, String recipient, boolean drains) {
    /** Empty once there is nothing to drain and no move would make the shards more even. */
    static Optional<Choice> next(Survey survey, Contents contents) {
        Survey.Layout layout = survey.layout();
        Cutter cutter = new Cutter(layout.collection(), contents);
        if (layout.staying().isEmpty()) {
            return Optional.empty();
        }
        return layout.leaving().isEmpty() ? even(survey, cutter) : Optional.of(drain(survey, cutter));
    }

    private static Choice drain(Survey survey, Cutter cutter) {
        Survey.Layout layout = survey.layout();
        List<String> owners =
                layout.collection().ranges().all().stream().map(Range::shard).toList();
        String recipient = Collections.min(
                layout.staying(),
                Comparator.<String>comparingLong(survey::bytesOn)
                        .thenComparingInt(shard -> Collections.frequency(owners, shard)));
        long share = survey.bytesOn(survey.bytes().keySet()) / layout.staying().size();
        long wanted = Math.min(layout.rangeBytes(), Math.max(survey.trifle(), share - survey.bytesOn(recipient)));
        return new Choice(cutter.first(layout.leaving().get(0), wanted), recipient, true);
    }

    /**
     * A move aims to take neither shard past the mean, so that it need not be taken back. It is always smaller than the gap
     * between the two, so the variance falls with each and the moves come to an end.
     */
    private static Optional<Choice> even(Survey survey, Cutter cutter) {
        List<String> shards = new ArrayList<>(survey.layout().staying());
        shards.sort(Comparator.comparingLong(survey::bytesOn));
        while (!survey.isEven(shards)) {
            long mean = survey.bytesOn(shards) / shards.size();
            String recipient = shards.get(0);
            // If it has nothing to give, the others are compared without it.
            String donor = shards.remove(shards.size() - 1);
            long surplus = survey.bytesOn(donor) - mean;
            long lack = mean - survey.bytesOn(recipient);
            long wanted = Math.min(survey.layout().rangeBytes(), Math.min(surplus, lack));
            long least = Math.max(1, Math.min(wanted / 2, survey.trifle()));
            Optional<Range> range = cutter.best(donor, least, wanted, (surplus + lack) * 3 / 4);
            if (range.isPresent()) {
                return Optional.of(new Choice(range.get(), recipient, false));
            }
        }
        return Optional.empty();
    }
}
