import lombok.Value;
import lombok.With;

/** A way between two places. */
@Value
public class Route {
    String origin;
    String goal;
    @With int length;
}
