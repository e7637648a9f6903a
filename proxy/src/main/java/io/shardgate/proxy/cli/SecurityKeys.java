package io.shardgate.proxy.cli;

import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.proxy.security.SecuritySettings.Account;
import io.shardgate.proxy.security.SecuritySettings.Identity;
import io.shardgate.proxy.security.SecuritySettings.ShardTls;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** The config's {@code account}, {@code users}, {@code tls} and {@code shardTls}. It opens none of the files named. */
final class SecurityKeys {
    private static final Pattern VARIABLE = Pattern.compile("[A-Za-z_][A-Za-z0-9_]*");
    private static final Pattern DATABASE = Pattern.compile("[^/\\\\. \"$\\p{Cntrl}]{1,63}");

    private SecurityKeys() {}

    static SecuritySettings read(Setting root) {
        Account account = root.get("account").map(SecurityKeys::account).orElse(null);
        List<Account> users =
                root.get("users").map(list -> users(list, account)).orElse(List.of());
        if (account != null && users.isEmpty()) {
            throw root.require("account", "")
                    .keyProblem("an account needs 'users' too: a list of those who may connect");
        }
        return new SecuritySettings(
                account,
                users,
                root.get("tls")
                        .map(tls -> identity(tls.section(List.of("certificate", "key"))))
                        .orElse(null),
                root.get("shardTls").flatMap(SecurityKeys::shardTls).orElse(null));
    }

    private static List<Account> users(Setting list, @Nullable Account account) {
        List<Account> users = new ArrayList<>();
        Map<List<String>, Integer> lines = new HashMap<>();
        for (Setting item : list.items("users takes a list: begin each user with '- name: NAME'")) {
            Account user = account(item);
            if (account == null) {
                throw list.keyProblem(
                        "users need an 'account' too: the router's own user on the shards, with name and passwordFile");
            }
            if (user.name().equals(account.name()) && user.database().equals(account.database())) {
                throw item.problem(Text.quote(user.name())
                        + " is the router's own account, which no client may use; give clients another user");
            }
            Integer earlier = lines.put(List.of(user.database(), user.name()), item.line());
            if (earlier != null) {
                throw item.problem("the user " + Text.quote(user.name()) + " is already listed on line " + earlier
                        + "; keep one of the two");
            }
            users.add(user);
        }
        return List.copyOf(users);
    }

    private static Account account(Setting section) {
        section.get("password").or(() -> section.get("pwd")).ifPresent(password -> {
            throw password.keyProblem("the config holds no passwords; put it in a file and name that with"
                    + " 'passwordFile', or in an environment variable and name that with 'passwordEnv'");
        });
        section.section(List.of("name", "database", "passwordEnv", "passwordFile"));
        String name = section.require("name", "app").text("app");
        Optional<Setting> variable = section.get("passwordEnv");
        Optional<Setting> file = section.get("passwordFile");
        if (variable.isPresent() == file.isPresent()) {
            throw section.keyProblem(section.name() + " needs exactly one of 'passwordEnv' and 'passwordFile'");
        }
        return new Account(
                name,
                section.get("database").map(SecurityKeys::database).orElse("admin"),
                variable.map(SecurityKeys::variable).orElse(null),
                file.map(Setting::path).orElse(null));
    }

    private static String database(Setting setting) {
        String name = setting.text("admin");
        if (!DATABASE.matcher(name).matches()) {
            throw setting.problem(setting.name() + " is " + Text.quote(name)
                    + "; name the database that the user was created in, such as admin");
        }
        return name;
    }

    /** The value is not quoted, as it may be the password itself. */
    private static String variable(Setting setting) {
        String name = setting.text("APP_PASSWORD");
        if (!VARIABLE.matcher(name).matches()) {
            throw setting.problem(
                    setting.name() + " takes the name of an environment variable, such as APP_PASSWORD, with no '$'");
        }
        return name;
    }

    private static Identity identity(Setting section) {
        return new Identity(
                section.require("certificate", "router.pem").path(),
                section.require("key", "router.key").path());
    }

    private static Optional<ShardTls> shardTls(Setting setting) {
        if (setting.value() instanceof Setting.Scalar) {
            return setting.flag() ? Optional.of(new ShardTls(null, null)) : Optional.empty();
        }
        setting.section(List.of("authority", "certificate", "key"));
        boolean hasIdentity =
                setting.get("certificate").isPresent() || setting.get("key").isPresent();
        return Optional.of(new ShardTls(
                setting.get("authority").map(Setting::path).orElse(null), hasIdentity ? identity(setting) : null));
    }
}
