package io.shardgate.proxy.inspect;

/** Is told what a {@link Verifier} does and finds, on its thread. Texts hold names and values as they came. */
public interface Findings {
    /** The kinds of fault. */
    enum Kind {
        MISPLACED("misplaced document", "misplaced documents"),
        AWAY_FROM_HOME("misplaced collection", "misplaced collections"),
        DUPLICATE("duplicate _id", "duplicate _ids"),
        INDEX("differing index", "differing indexes");

        private final String one;
        private final String many;

        Kind(String one, String many) {
            this.one = one;
            this.many = many;
        }

        public String noun(long count) {
            return count == 1 ? one : many;
        }
    }

    /** The shards' own estimate of the documents that will be read. */
    void expect(long documents);

    /** One more run of documents has been read. */
    void read(String namespace, int documents);

    /** A sharded collection has been read to its end. */
    void checked(String namespace, long documents);

    void fault(Kind kind, String text);

    /** Something could not be checked; the rest goes on. */
    void gaveUp(String text);
}
