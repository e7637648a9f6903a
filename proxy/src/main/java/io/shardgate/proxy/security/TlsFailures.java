package io.shardgate.proxy.security;

import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.handler.ssl.NotSslRecordException;
import javax.net.ssl.SSLException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Ends a connection whose TLS fails. Netty's own message would put the bytes that were sent into the log. */
final class TlsFailures extends ChannelInboundHandlerAdapter {
    private static final Logger LOG = LoggerFactory.getLogger(TlsFailures.class);

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable error) {
        Throwable cause = error.getCause() instanceof SSLException ? error.getCause() : error;
        if (!(cause instanceof SSLException)) {
            context.fireExceptionCaught(error);
            return;
        }
        LOG.info(
                "TLS with {} failed: {}",
                context.channel().remoteAddress(),
                cause instanceof NotSslRecordException ? "it did not speak TLS" : cause.getMessage());
        context.close();
    }
}
