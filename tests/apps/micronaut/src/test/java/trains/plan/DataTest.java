package trains.plan;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import io.micronaut.test.extensions.junit5.annotation.MicronautTest;
import jakarta.inject.Inject;
import jakarta.validation.ConstraintViolationException;
import java.util.List;
import org.junit.jupiter.api.Test;

@MicronautTest(startApplication = false)
class DataTest {
    @Inject Planner planner;

    @Test
    void ordersJourneysByArrivalAndRefusesABlankStation() {
        var stations = planner.from("Harbour").stream().map(Journey::to).toList();
        assertEquals(List.of("Airport", "Market", "University"), stations);
        assertThrows(ConstraintViolationException.class, () -> planner.from(" "));
    }
}
