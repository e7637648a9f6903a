package io.shardgate.proxy.pool;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.mongodb.ServerAddress;
import com.mongodb.Tag;
import com.mongodb.TagSet;
import com.mongodb.connection.ClusterConnectionMode;
import com.mongodb.connection.ClusterDescription;
import com.mongodb.connection.ClusterSettings;
import com.mongodb.connection.ClusterType;
import com.mongodb.connection.ServerConnectionState;
import com.mongodb.connection.ServerDescription;
import com.mongodb.connection.ServerSettings;
import com.mongodb.connection.ServerType;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.time.Instant;
import java.util.Date;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class PreferenceTest {
    private static final List<ServerDescription> SET = List.of(
            server("primary", ServerType.REPLICA_SET_PRIMARY, "east", 0, 1),
            server("fresh", ServerType.REPLICA_SET_SECONDARY, "east", 5, 2),
            server("stale", ServerType.REPLICA_SET_SECONDARY, "west", 200, 16),
            server("far", ServerType.REPLICA_SET_SECONDARY, "south", 5, 40),
            server("arbiter", ServerType.REPLICA_SET_ARBITER, "north", 0, 1),
            server("hidden", ServerType.REPLICA_SET_OTHER, "north", 0, 1));

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            {mode: 'primaryPreferred', tags: [{dc: 'west'}]}                             | primary
            {mode: 'secondary'}                                                          | fresh stale
            {mode: 'secondaryPreferred'}                                                 | fresh stale
            {mode: 'nearest'}                                                            | primary fresh stale
            {mode: 'nearest', tags: [{dc: 'east'}]}                                      | primary fresh
            {mode: 'nearest', tags: [{dc: 'north'}]}                                     | ""
            {mode: 'secondary', tags: [{dc: 'north'}, {dc: 'south'}, {}]}                | far
            {mode: 'secondary', tags: [{dc: 'east', rack: '1'}]}                         | ""
            {mode: 'secondaryPreferred', tags: [{dc: 'north'}]}                          | primary
            {mode: 'secondary', maxStalenessSeconds: 0}                                  | fresh stale
            {mode: 'secondary', maxStalenessSeconds: 90}                                 | fresh
            {mode: 'secondary', maxStalenessSeconds: 1e17}                               | fresh stale
            {mode: 'secondary', maxStalenessSeconds: 90, tags: [{dc: 'west'}]}           | ""
            {mode: 'secondary', maxStalenessSeconds: 90, tags: [{dc: 'west'}, {}]}       | fresh
            """)
    void choosesByModeTagsLagAndDistance(String preference, String expected) {
        assertThat(eligible(preference, SET)).isEqualTo(expected);
    }

    @Test
    void withoutAPrimaryLagIsMeasuredFromTheFreshestSecondary() {
        assertThat(eligible("{mode: 'primaryPreferred', maxStalenessSeconds: 90}", SET.subList(1, SET.size())))
                .isEqualTo("fresh");
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: 'c'}",
                "{find: 'c', $readPreference: {mode: 'primary', tags: [{}]}}",
                "{find: 'c', autocommit: false, $readPreference: {mode: 'secondary'}}",
                "{findAndModify: 'c', $readPreference: {mode: 'secondary'}}",
                "{aggregate: 'c', pipeline: [{$match: {}}, {$out: 'd'}], $readPreference: {mode: 'secondary'}}",
                "{aggregate: 'c', pipeline: [{$merge: 'd'}], $readPreference: {mode: 'secondary'}}"
            })
    void writesAndTransactionsStayOnThePrimary(String command) {
        assertThat(Preference.of(Command.of("db", Doc.parse(command)))).isNull();
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            'secondary'                                     | 14
            null                                            | 14
            {}                                              | 4
            {mode: 1}                                       | 14
            {mode: 'SECONDARY'}                             | 2
            {mode: 'secondary', tags: {}}                   | 14
            {mode: 'secondary', tags: [{dc: 1}]}            | 14
            {mode: 'primary', tags: [{dc: 'east'}]}         | 2
            {mode: 'primary', maxStalenessSeconds: 100}     | 2
            {mode: 'nearest', maxStalenessSeconds: -1}      | 2
            {mode: 'nearest', maxStalenessSeconds: 100.5}   | 2
            {mode: 'nearest', maxStalenessSeconds: 'long'}  | 14
            {mode: 'nearest', maxStalenessSeconds: 89}      | 160
            """)
    void refusesWhatIsMalformed(String preference, long code) {
        assertThat(Replies.of(catchThrowable(() -> parse(preference))).number("code", 0))
                .isEqualTo(code);
    }

    private static Preference parse(String preference) {
        return requireNonNull(
                Preference.of(Command.of("db", Doc.parse("{find: 'c', $readPreference: " + preference + "}"))));
    }

    private static String eligible(String preference, List<ServerDescription> servers) {
        ClusterDescription cluster = new ClusterDescription(
                ClusterConnectionMode.MULTIPLE,
                ClusterType.REPLICA_SET,
                servers,
                ClusterSettings.builder().build(),
                ServerSettings.builder().build());
        List<ServerDescription> chosen = parse(preference).eligible(cluster);
        return String.join(
                " ",
                servers.stream()
                        .filter(chosen::contains)
                        .map(server -> server.getAddress().getHost())
                        .toList());
    }

    private static ServerDescription server(String name, ServerType type, String dc, int lagSeconds, int pingMillis) {
        return ServerDescription.builder()
                .address(new ServerAddress(name))
                .state(ServerConnectionState.CONNECTED)
                .ok(true)
                .type(type)
                .maxWireVersion(17)
                .tagSet(new TagSet(new Tag("dc", dc)))
                .lastWriteDate(Date.from(Instant.ofEpochSecond(1000L - lagSeconds)))
                .lastUpdateTimeNanos(0)
                .roundTripTime(pingMillis, TimeUnit.MILLISECONDS)
                .build();
    }
}
