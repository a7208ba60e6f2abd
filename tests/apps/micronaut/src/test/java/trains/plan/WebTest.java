package trains.plan;

import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.mockito.Mockito.mock;
import static org.mockito.Mockito.when;

import io.micronaut.http.client.HttpClient;
import io.micronaut.http.client.annotation.Client;
import io.micronaut.test.annotation.MockBean;
import io.micronaut.test.extensions.junit5.annotation.MicronautTest;
import jakarta.inject.Inject;
import java.time.LocalTime;
import java.util.List;
import org.junit.jupiter.api.Test;

@MicronautTest
class WebTest {
    @Inject
    @Client("/")
    HttpClient client;

    @Inject Planner planner;

    @MockBean(Planner.class)
    Planner planner() {
        return mock(Planner.class);
    }

    @Test
    void showsThePlannersJourneys() {
        when(planner.from("Harbour")).thenReturn(List.of(new Journey("Zoo", LocalTime.NOON, 100)));
        String report = client.toBlocking().retrieve("/report");
        assertTrue(report.contains("Zoo"), report);
    }
}
