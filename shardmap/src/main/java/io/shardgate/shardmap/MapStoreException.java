package io.shardgate.shardmap;

/** The stored map cannot be read or written. The message is one line, for the operator. */
public final class MapStoreException extends RuntimeException {
    private static final long serialVersionUID = 1L;

    public MapStoreException(String message) {
        super(message);
    }

    public MapStoreException(String message, Throwable cause) {
        super(message, cause);
    }
}
