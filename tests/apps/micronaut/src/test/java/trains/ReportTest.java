package trains;

import static org.junit.jupiter.api.Assertions.assertTrue;

import io.micronaut.http.client.HttpClient;
import io.micronaut.http.client.annotation.Client;
import io.micronaut.test.extensions.junit5.annotation.MicronautTest;
import jakarta.inject.Inject;
import org.junit.jupiter.api.Test;

@MicronautTest
class ReportTest {
    @Inject
    @Client("/")
    HttpClient client;

    @Test
    void listsTheJourneysFromAStation() {
        String report = client.toBlocking().retrieve("/report?from=Market");
        assertTrue(report.contains("\"banner\":\"edit-") && report.contains("\"cents\":550"), report);
    }
}
