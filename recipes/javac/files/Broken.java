import java.util.ArrayList;
import java.util.List;

class Broken {
  int count(List<String> words) {
    List raw = new ArrayList();
    raw.add(words);
    int total = "none";
    return words.length() + missing;
  }
}
