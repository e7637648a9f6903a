package io.shardgate.proxy.security;

import com.ongres.scram.common.StringPreparation;
import io.netty.handler.ssl.JdkSslContext;
import io.shardgate.routing.command.UserId;
import io.shardgate.shardmap.TextFiles;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The passwords and certificates that some settings name, as they were when read. */
record Secrets(
        @Nullable Credential account,
        Map<UserId, Credential> users,
        @Nullable Context tls,
        @Nullable Context shardTls) {
    static final Secrets NONE = new Secrets(null, Map.of(), null, null);

    record Context(Tls.Material material, JdkSslContext context) {}

    /** Reads them again. What has not changed is kept, with all that was derived from it. */
    Secrets next(SecuritySettings settings) {
        if ((settings.account() == null) != settings.users().isEmpty()) {
            throw new SecurityProblem(
                    "authentication needs both 'account' and 'users'; without users every client would work as the account");
        }
        Credential own = settings.account() == null ? null : credential(settings.account());
        Map<UserId, Credential> all = new HashMap<>();
        for (SecuritySettings.Account user : settings.users()) {
            Credential credential = credential(user);
            if (all.put(credential.id(), credential) != null
                    || (own != null && own.id().equals(credential.id()))) {
                throw new SecurityProblem(
                        "the user " + credential + " is listed twice, or is the router's own account");
            }
        }
        SecuritySettings.ShardTls toShards = settings.shardTls();
        return new Secrets(
                own,
                Map.copyOf(all),
                settings.tls() == null ? null : context(tls, material(null, settings.tls()), Tls::server),
                toShards == null
                        ? null
                        : context(shardTls, material(toShards.authority(), toShards.identity()), Tls::client));
    }

    /** The account's too, whose abandoned transactions recovery ends like any other's. */
    @Nullable
    Credential find(UserId id) {
        return account != null && account.id().equals(id) ? account : users.get(id);
    }

    private Credential credential(SecuritySettings.Account user) {
        String password = password(user);
        Credential known = find(UserId.of(user.name(), user.database()));
        return known != null && known.hasPassword(password)
                ? known
                : new Credential(user.name(), user.database(), password);
    }

    private static String password(SecuritySettings.Account user) {
        Path file = user.passwordFile();
        String source = file != null ? file.toString() : "the environment variable " + user.passwordEnv();
        // Editors and echo end a file with a line break.
        String password = file != null ? read(file).replaceFirst("\\r?\\n\\z", "") : System.getenv(user.passwordEnv());
        if (password == null || password.isEmpty()) {
            throw new SecurityProblem(source + " holds no password for the user " + user.name());
        }
        try {
            StringPreparation.SASL_PREPARATION.normalize(password.toCharArray());
        } catch (IllegalArgumentException e) {
            throw new SecurityProblem(
                    "the password in " + source + " has a line break or another character that SCRAM forbids");
        }
        return password;
    }

    private static Context context(
            @Nullable Context known, Tls.Material material, Function<Tls.Material, JdkSslContext> build) {
        return known != null && known.material().equals(material)
                ? known
                : new Context(material, build.apply(material));
    }

    private static Tls.Material material(@Nullable Path authority, SecuritySettings.@Nullable Identity identity) {
        return new Tls.Material(
                authority == null ? null : pem(authority),
                identity == null ? null : pem(identity.certificate()),
                identity == null ? null : pem(identity.key()));
    }

    private static Tls.Pem pem(Path file) {
        return new Tls.Pem(file, read(file));
    }

    private static String read(Path file) {
        try {
            return TextFiles.read(file);
        } catch (NoSuchFileException e) {
            throw new SecurityProblem("cannot read " + file + ": there is no such file");
        } catch (IOException e) {
            throw new SecurityProblem("cannot read " + file + " as text; check its permissions and its encoding");
        }
    }
}
