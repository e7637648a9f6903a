package io.shardgate.proxy;

import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.dependencies.SlicesRuleDefinition.slices;

import com.tngtech.archunit.base.DescribedPredicate;
import com.tngtech.archunit.core.domain.JavaAccess;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
import com.tngtech.archunit.lang.ArchRule;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;

/** What each module must know nothing of. */
class ArchitectureTest {
    private static final JavaClasses SOURCE = new ClassFileImporter()
            .withImportOption(new ImportOption.DoNotIncludeTests())
            .importPackages("io.shardgate");

    private static final String ROUTING = "io.shardgate.routing..";
    private static final String PROXY = "io.shardgate.proxy..";

    @Test
    void routingOpensNoConnections() {
        ban(ROUTING, "io.netty..", "java.net..", "javax.net..", "java.nio.channels..", "com.mongodb..", "com.ecwid..")
                .because("it reaches shards through Shards and the map through MapStore, where a test can stand in")
                .check(SOURCE);
    }

    @Test
    void routingReadsNoClock() {
        noClasses()
                .that()
                .resideInAPackage(ROUTING)
                .should()
                .accessTargetWhere(
                        DescribedPredicate.describe("a clock is read or slept on", ArchitectureTest::usesClock))
                .because("leases and expiry are tested by moving an injected Scheduler")
                .check(SOURCE);
    }

    @Test
    void routingKeepsNoMeters() {
        ban(ROUTING, "io.micrometer..", "io.prometheus..")
                .because("it returns numbers, and the proxy decides how they are published")
                .check(SOURCE);
    }

    @Test
    void theMapKnowsNoCommandsOrNetwork() {
        for (String part : List.of("io.shardgate.shardmap..", "io.shardgate.bson..")) {
            ban(part, ROUTING, PROXY, "io.netty..", "com.mongodb..")
                    .because("the map is plain data that tools can read without a router")
                    .check(SOURCE);
        }
    }

    @Test
    void theProxyChoosesNoPlan() {
        ban(PROXY, "io.shardgate.routing.plan..", "io.shardgate.routing.read..", "io.shardgate.routing.write..")
                .because("relayed and executed commands must be targeted by the same code")
                .check(SOURCE);
    }

    @Test
    void packagesHaveNoCycles() {
        slices().matching("io.shardgate.(**)")
                .should()
                .beFreeOfCycles()
                .because("a package should be readable once those below it are")
                .check(SOURCE);
    }

    private static ArchRule ban(String from, String... banned) {
        return noClasses()
                .that()
                .resideInAPackage(from)
                .should()
                .dependOnClassesThat()
                .resideInAnyPackage(banned);
    }

    private static boolean usesClock(JavaAccess<?> access) {
        String owner = access.getTargetOwner().getName();
        String member = access.getName();
        return switch (owner) {
            case "java.lang.System" -> member.equals("currentTimeMillis") || member.equals("nanoTime");
            case "java.lang.Thread", "java.util.concurrent.TimeUnit" -> member.equals("sleep");
            case "java.util.concurrent.CompletableFuture" ->
                Set.of("orTimeout", "completeOnTimeout", "delayedExecutor").contains(member);
            case "java.time.Clock", "java.util.Date", "java.util.Calendar", "java.util.Timer" -> true;
            default -> owner.startsWith("java.time.") && member.equals("now");
        };
    }
}
