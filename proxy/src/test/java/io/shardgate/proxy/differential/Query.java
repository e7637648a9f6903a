package io.shardgate.proxy.differential;

import java.util.Set;

/** A read as JSON, and what one replica set leaves open about its answer. {@link Latitude} has what field names say. */
record Query(String command, Set<Trait> traits) {
    enum Trait {
        /** The order of its results is not defined. */
        UNORDERED,
        /** An {@code _id} may be any one of several equal values. */
        GROUPED,
        /** It may set a field that it has removed, which goes back in its old place if mongod still has that in memory. */
        RESTORES,
        /** Its results are what it leaves in the output collection. */
        WRITES,
        /** The router may refuse it with 115: it reads a sharded collection from inside a {@code $facet}. */
        UNSUPPORTED
    }

    boolean has(Trait trait) {
        return traits.contains(trait);
    }
}
