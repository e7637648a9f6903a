package io.shardgate.proxy.security;

import static java.util.Objects.requireNonNull;

import io.netty.channel.Channel;
import io.shardgate.routing.command.UserId;
import java.net.InetSocketAddress;
import java.util.function.Supplier;
import javax.net.ssl.SSLContext;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The users and certificates in force. A reload takes effect whole or not at all, and only for new connections. */
public final class Security {
    private static final Logger LOG = LoggerFactory.getLogger(Security.class);

    private final Supplier<SecuritySettings> settings;
    private volatile Secrets secrets;
    private String lastProblem = "";

    /** Throws {@link SecurityProblem} if something that the settings name cannot be used. */
    public Security(Supplier<SecuritySettings> settings) {
        this.settings = settings;
        this.secrets = Secrets.NONE.next(settings.get());
    }

    /** Reads the settings and their files again. Blocks, and never throws. */
    public synchronized void reload() {
        Secrets old = secrets;
        try {
            Secrets next = old.next(settings.get());
            if ((old.account() == null) != (next.account() == null)
                    || (old.tls() == null) != (next.tls() == null)
                    || (old.shardTls() == null) != (next.shardTls() == null)) {
                throw new SecurityProblem("turning authentication or TLS on or off takes a restart");
            }
            if (!next.equals(old)) {
                secrets = next;
                LOG.info("Reloaded the users and certificates");
            }
            lastProblem = "";
        } catch (RuntimeException e) {
            String problem = String.valueOf(e.getMessage());
            if (!problem.equals(lastProblem)) {
                LOG.warn("Keeping the users and certificates as they were: {}", problem);
            }
            lastProblem = problem;
        }
    }

    /** Whether there is anything that a reload could change. */
    public boolean isOn() {
        return !secrets.equals(Secrets.NONE);
    }

    public boolean requiresLogin() {
        return secrets.account() != null;
    }

    /** Null unless that user may connect. */
    @Nullable
    Credential client(UserId id) {
        return secrets.users().get(id);
    }

    /** Whom to log in to a shard as: the user, or without one the router's account. Null if the config lacks it. */
    public @Nullable Credential onShards(@Nullable UserId id) {
        return id == null ? secrets.account() : secrets.find(id);
    }

    /** Puts TLS, if it is on, before all else on a client's connection. */
    public void secureClient(Channel channel) {
        Secrets.Context tls = secrets.tls();
        if (tls != null) {
            channel.pipeline().addFirst(tls.context().newHandler(channel.alloc()), new TlsFailures());
        }
    }

    /** The same towards a member of a shard, whose certificate must have the name by which it is known. */
    public void secureShard(Channel channel, InetSocketAddress member) {
        Secrets.Context tls = secrets.shardTls();
        if (tls != null) {
            channel.pipeline()
                    .addFirst(
                            tls.context().newHandler(channel.alloc(), member.getHostString(), member.getPort()),
                            new TlsFailures());
        }
    }

    /** For the driver's own connections to the shards; null without TLS. */
    public @Nullable SSLContext shardContext() {
        return secrets.shardTls() == null
                ? null
                : new LatestContext(
                        () -> requireNonNull(secrets.shardTls()).context().context());
    }
}
