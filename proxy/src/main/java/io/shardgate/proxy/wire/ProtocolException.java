package io.shardgate.proxy.wire;

/** The peer has broken the protocol so that no reply can be trusted to reach it. The connection must close. */
public final class ProtocolException extends RuntimeException {
    private static final long serialVersionUID = 1L;

    public ProtocolException(String message) {
        super(message, null, false, false);
    }
}
