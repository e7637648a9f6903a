package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class MapCommandTest {
    private static final ShardMap MAP = ShardMap.empty("sample")
            .withShard(new Shard("a", "mongodb://a.example", 0))
            .withHome("café", "a")
            .next();

    @TempDir
    Path directory;

    @Test
    void carriesAMapAndNeverOverwritesABackup() throws IOException {
        assertThat(store("from").replace(null, MAP)).isTrue();
        assertThat(run(0, "export", "from")).startsWith("exported map sample version 2");
        assertThat(run(0, "import", "to")).startsWith("imported map sample version 2");
        assertThat(store("to").load()).isEqualTo(MAP);

        assertThat(store("to").compareAndSet(MAP.next())).isTrue();
        assertThat(run(1, "import", "to")).contains("nothing was imported", "a newer version");
        assertThat(run(1, "export", "to")).contains("exists already");
        assertThat(Files.readString(backup())).isEqualTo(MapFormat.encode(MAP));
        assertThat(directory).isDirectoryNotContaining("glob:**.new");
    }

    @Test
    void aMissingOrDamagedSourceCreatesNothing() throws IOException {
        assertThat(run(1, "export", "typo")).contains("it is missing");
        assertThat(run(1, "import", "to")).contains("it is missing");
        assertThat(directory).isEmptyDirectory();
        Files.writeString(backup(), MapFormat.encode(MAP).substring(0, 100));
        assertThat(run(1, "import", "to")).contains("backup.json: the map is damaged");
        assertThat(store("to").find()).isNull();
    }

    @ParameterizedTest
    @ValueSource(strings = {"UTF-8", "UTF-16LE"})
    void importsAFileThatWindowsSaved(String encoding) throws IOException {
        Files.writeString(backup(), "\uFEFF" + MapFormat.encode(MAP).replace("\n", "\r\n"), Charset.forName(encoding));
        run(0, "import", "to");
        assertThat(store("to").load()).isEqualTo(MAP);
    }

    private String run(int status, String verb, String map) {
        StringWriter output = new StringWriter();
        PrintWriter writer = new PrintWriter(output);
        int actual = Main.commandLine(new Lifetime())
                .setOut(writer)
                .setErr(writer)
                .execute("map", verb, "--map", "file:" + directory.resolve(map), backup().toString());
        assertThat(actual).as(output.toString()).isEqualTo(status);
        assertThat(output.toString()).hasLineCount(1);
        return output.toString();
    }

    private FileMapStore store(String name) {
        return new FileMapStore(directory.resolve(name));
    }

    private Path backup() {
        return directory.resolve("backup.json");
    }
}
