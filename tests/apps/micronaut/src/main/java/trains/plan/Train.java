package trains.plan;

import io.micronaut.core.annotation.Introspected;
import java.time.LocalTime;

@Introspected
public record Train(String from, String to, LocalTime leaves, int minutes) {}
