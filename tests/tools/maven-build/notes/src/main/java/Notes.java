import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;

public class Notes {
  private final List<String> lines = new ArrayList<>();

  public void add(String line) {
    if (line.isBlank()) {
      throw new IllegalArgumentException("note " + lines.size() + " is blank");
    }
    lines.add(line);
  }

  public String search(String word) {
    return lines.stream().filter(line -> line.contains(word)).collect(Collectors.joining("\n"));
  }
}
