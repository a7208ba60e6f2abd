package trains.plan;

import jakarta.inject.Singleton;
import jakarta.validation.constraints.NotBlank;
import java.util.Comparator;
import java.util.List;

@Singleton
public class Planner {
    private final Timetable timetable;
    private final Fares fares;

    Planner(Timetable timetable, Fares fares) {
        this.timetable = timetable;
        this.fares = fares;
    }

    public List<Journey> from(@NotBlank String station) {
        return timetable.leaving(station).map(this::on).sorted(Comparator.comparing(Journey::arrives)).toList();
    }

    private Journey on(Train train) {
        int minutes = train.minutes();
        return new Journey(train.to(), train.leaves().plusMinutes(minutes), minutes * fares.centsPerMinute());
    }
}
