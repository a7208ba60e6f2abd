import java.util.List;
import lombok.Builder;
import lombok.Data;
import lombok.NonNull;
import lombok.Singular;

@Data
@Builder
public class Item {
    @NonNull private final String name;
    private int amount;
    @Singular private List<String> labels;
}
