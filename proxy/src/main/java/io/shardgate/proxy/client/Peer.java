package io.shardgate.proxy.client;

import io.shardgate.proxy.security.ClientLogin;
import io.shardgate.routing.command.Command;

/** What a connection's handshake has said about the client. Its loop owns it. */
final class Peer {
    private final int id;
    private final ClientLogin login;
    private String appName = "";
    private boolean loadBalanced;

    Peer(int id, ClientLogin login) {
        this.id = id;
        this.login = login;
    }

    ClientLogin login() {
        return login;
    }

    /** Throws, and takes nothing in, if a field has the wrong type. */
    void introduce(Command hello) {
        boolean balanced = hello.body().flag("loadBalanced");
        appName = hello.body().doc("client").doc("application").string("name", appName);
        loadBalanced |= balanced;
    }

    int id() {
        return id;
    }

    String appName() {
        return appName;
    }

    /** If so, no other connection of the client is sure to reach this router. */
    boolean isLoadBalanced() {
        return loadBalanced;
    }
}
