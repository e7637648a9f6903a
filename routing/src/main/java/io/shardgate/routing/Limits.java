package io.shardgate.routing;

/**
 * How much of its resources the router lets clients use.
 *
 * @param streamBytes for the events that change streams have read ahead of their consumers
 */
public record Limits(long streamBytes) {
    public static final Limits DEFAULT = new Limits(Runtime.getRuntime().maxMemory() / 8);
}
