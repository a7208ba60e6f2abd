package trains.plan;

import io.micronaut.core.annotation.Introspected;
import java.time.LocalTime;

@Introspected
public record Journey(String to, LocalTime arrives, int cents) {}
