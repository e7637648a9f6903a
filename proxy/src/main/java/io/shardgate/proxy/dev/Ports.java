package io.shardgate.proxy.dev;

import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;

/** Chooses ports for mongod. */
final class Ports {
    static final String HOST = "127.0.0.1";

    // A node keeps its port across restarts, so stay below those that the kernel gives to outgoing connections.
    private static final int FIRST = 20_000;
    private static final int END = 27_000;

    /** A chosen port looks free until its mongod has started, and again while that is stopped. */
    private static final Set<Integer> CHOSEN = ConcurrentHashMap.newKeySet();

    private Ports() {}

    static int choose() {
        for (int attempt = 0; attempt < 1000; attempt++) {
            int port = ThreadLocalRandom.current().nextInt(FIRST, END);
            if (CHOSEN.add(port) && isFree(port)) {
                return port;
            }
        }
        throw new StartupException("found no free port on " + HOST + " between " + FIRST + " and " + END);
    }

    private static boolean isFree(int port) {
        try (ServerSocket socket = new ServerSocket()) {
            socket.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), port));
            return true;
        } catch (IOException e) {
            return false;
        }
    }
}
