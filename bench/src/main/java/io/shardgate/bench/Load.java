package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Function;
import java.util.stream.DoubleStream;

/** Runs requests for a while, each stream of them on a thread of its own. */
final class Load {
    /** One stretch of load. Times are in microseconds, and the CPU time is the proxy's. */
    record Turn(double perSecond, double median, double p99, double longest, double cpuPerRequest, long requests) {}

    private Load() {}

    /** Each request follows the last one's reply. */
    static Turn flatOut(Peer peer, List<Runnable> requesters, Duration length) {
        return paced(peer, requesters, length, 0);
    }

    /** Requests are due at random moments, so many a second in all. One that is held up by the last counts the delay too. */
    static Turn paced(Peer peer, List<Runnable> requesters, Duration length, double perSecond) {
        Duration cpu = peer.cpu();
        long start = System.nanoTime();
        double gap = perSecond == 0 ? 0 : 1e9 * requesters.size() / perSecond;
        double[] micros = inParallel(requesters.stream()
                        .<Callable<double[]>>map(request -> () -> repeat(request, start + length.toNanos(), gap))
                        .toList())
                .stream()
                .flatMapToDouble(Arrays::stream)
                .sorted()
                .toArray();
        double seconds = (System.nanoTime() - start) / 1e9;
        return new Turn(
                micros.length / seconds,
                micros[micros.length / 2],
                micros[(int) (micros.length * 0.99)],
                micros[micros.length - 1],
                peer.cpu().minus(cpu).toNanos() / 1e3 / micros.length,
                micros.length);
    }

    private static double[] repeat(Runnable request, long end, double meanGap) {
        DoubleStream.Builder micros = DoubleStream.builder();
        long due = System.nanoTime();
        for (long now = due; now - end < 0; ) {
            long from = now;
            if (meanGap > 0) {
                due += (long) (meanGap * ThreadLocalRandom.current().nextExponential());
                LockSupport.parkNanos(due - now);
                from = due - now > 0 ? System.nanoTime() : due;
            }
            request.run();
            now = System.nanoTime();
            micros.add((now - from) / 1e3);
        }
        return micros.build().toArray();
    }

    static <T> List<T> inParallel(List<Callable<T>> tasks) {
        ExecutorService threads = Executors.newFixedThreadPool(tasks.size());
        try {
            List<T> results = new ArrayList<>();
            for (Future<T> task : threads.invokeAll(tasks)) {
                results.add(task.get());
            }
            return results;
        } catch (InterruptedException | ExecutionException e) {
            throw new IllegalStateException(e);
        } finally {
            threads.shutdownNow();
        }
    }

    /** Gives each contender a turn in every round, in an order that rotates. The first rounds only warm up. */
    static <C, T> Map<C, List<T>> alternate(List<C> contenders, int warmUps, int rounds, Function<C, T> turn) {
        Map<C, List<T>> results = new LinkedHashMap<>();
        contenders.forEach(contender -> results.put(contender, new ArrayList<>()));
        for (int round = 0; round < warmUps + rounds; round++) {
            for (int i = 0; i < contenders.size(); i++) {
                C contender = contenders.get((round + i) % contenders.size());
                T result = turn.apply(contender);
                if (round >= warmUps) {
                    requireNonNull(results.get(contender)).add(result);
                }
            }
        }
        return results;
    }
}
