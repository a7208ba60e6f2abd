import java.io.StringWriter;
import java.util.ArrayList;
import java.util.List;
import lombok.Cleanup;
import lombok.Getter;
import lombok.SneakyThrows;
import lombok.extern.java.Log;
import lombok.val;

@Log
public class Planner {
    @Getter private final List<Route> routes = new ArrayList<>();

    @SneakyThrows
    public String describe() {
        @Cleanup StringWriter text = new StringWriter();
        for (val route : routes) text.write(route.toString());
        return text.toString();
    }
}
