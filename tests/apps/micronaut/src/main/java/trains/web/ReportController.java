package trains.web;

import io.micronaut.core.annotation.Introspected;
import io.micronaut.http.annotation.Controller;
import io.micronaut.http.annotation.Get;
import io.micronaut.http.annotation.QueryValue;
import java.util.List;
import trains.plan.Journey;
import trains.plan.Planner;

@Controller("/report")
class ReportController {
    @Introspected
    record Report(String banner, List<Journey> journeys) {}

    private final Planner planner;

    ReportController(Planner planner) {
        this.planner = planner;
    }

    @Get
    Report report(@QueryValue(defaultValue = "Harbour") String from) {
        return new Report(Banner.text(), planner.from(from));
    }
}
