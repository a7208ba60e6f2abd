package trains.plan;

import io.micronaut.core.type.Argument;
import io.micronaut.json.JsonMapper;
import jakarta.inject.Singleton;
import java.io.IOException;
import java.util.List;
import java.util.stream.Stream;

@Singleton
class Timetable {
    private final List<Train> trains;

    Timetable(JsonMapper json) throws IOException {
        try (var file = Timetable.class.getResourceAsStream("/timetable.json")) {
            trains = json.readValue(file, Argument.listOf(Train.class));
        }
    }

    Stream<Train> leaving(String station) {
        return trains.stream().filter(train -> train.from().equals(station));
    }
}
