package trains.plan;

import io.micronaut.context.annotation.ConfigurationProperties;
import jakarta.validation.constraints.Positive;

@ConfigurationProperties("fares")
public record Fares(@Positive int centsPerMinute) {}
