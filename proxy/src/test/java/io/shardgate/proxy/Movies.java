package io.shardgate.proxy;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.security.MessageDigest;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.bson.BsonArray;
import org.bson.BsonDocument;
import org.bson.BsonValue;

/** The films of the npm package vega-datasets, fetched with npm, checked against their hash and cached. */
final class Movies {
    private static final String PACKAGE = "vega-datasets@3.3.1";
    private static final String SHA_256 = "e63c499759e3b07b49563e036f55290f87feb56def8703ec049ca305ab1523d3";

    private Movies() {}

    /** Each film with its place in the file as {@code _id}. */
    static List<BsonDocument> load() throws Exception {
        String cache = requireNonNullElse(System.getenv("XDG_CACHE_HOME"), System.getProperty("user.home") + "/.cache");
        Path file = Path.of(cache, "shardgate", PACKAGE, "movies.json");
        if (Files.notExists(file)) {
            fetch(file);
        }
        byte[] bytes = Files.readAllBytes(file);
        assertThat(HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(bytes)))
                .as("the hash of %s", file)
                .isEqualTo(SHA_256);
        List<BsonValue> films = BsonArray.parse(new String(bytes, UTF_8));
        return IntStream.range(0, films.size())
                .mapToObj(index -> {
                    BsonDocument film = Json.doc("{_id: %s}", index);
                    film.putAll(films.get(index).asDocument());
                    return film;
                })
                .toList();
    }

    private static void fetch(Path file) throws Exception {
        Path work = Files.createTempDirectory(Files.createDirectories(file.getParent()), "fetch");
        run(work, "npm", "pack", PACKAGE);
        Path archive = work.resolve("vega-datasets-3.3.1.tgz");
        run(work, "tar", "-xzf", archive.toString(), "--strip-components=2", "package/data/movies.json");
        Files.move(work.resolve("movies.json"), file, StandardCopyOption.ATOMIC_MOVE);
        Files.delete(archive);
    }

    private static void run(Path directory, String... command) throws Exception {
        Path log = directory.resolve("output.log");
        Process process = new ProcessBuilder(command)
                .directory(directory.toFile())
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        try {
            assertThat(process.waitFor(2, TimeUnit.MINUTES) && process.exitValue() == 0)
                    .as("%s succeeds; see %s", List.of(command), log)
                    .isTrue();
        } finally {
            process.destroyForcibly();
        }
    }
}
