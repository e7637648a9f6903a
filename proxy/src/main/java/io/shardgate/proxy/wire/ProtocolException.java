package io.shardgate.proxy.wire;

/** The peer has broken the protocol so that no reply can be trusted to reach it. The connection must close. */
public final class ProtocolException extends RuntimeException {
    private static final long serialVersionUID = 1L;

    private final boolean http;

    public ProtocolException(String message) {
        this(message, false);
    }

    private ProtocolException(String message, boolean http) {
        super(message, null, false, false);
        this.http = http;
    }

    static ProtocolException http() {
        return new ProtocolException("it speaks HTTP", true);
    }

    public boolean isHttp() {
        return http;
    }
}
