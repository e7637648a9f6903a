package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;

/** Sharded collections for tests. */
final class Layouts {
    private Layouts() {}

    /** From the key, the split points, one letter per range for its owner, and perhaps a collation. */
    static ShardedCollection parse(String json) {
        Doc layout = Doc.parse(json);
        KeyPattern key = KeyPattern.parse(layout.doc("key"));
        List<Doc> mins = new ArrayList<>(List.of(key.min()));
        mins.addAll(layout.docs("splits"));
        List<String> owners = layout.string("owners", "a")
                .chars()
                .mapToObj(Character::toString)
                .toList();
        return of(key, new Ranges(key, mins, owners), layout.doc("collation"));
    }

    static ShardedCollection of(KeyPattern key, Ranges ranges, Doc collation) {
        return new ShardedCollection(new Namespace("db", "c"), key, false, collation, true, 0, ranges);
    }
}
