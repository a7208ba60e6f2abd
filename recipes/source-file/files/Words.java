import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.*;
import java.util.function.Function;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

public class Words {
  enum Length { SHORT, LONG }

  interface Report<T> {
    String line(T subject);
  }

  static final class Count implements Comparable<Count> {
    final String word;
    final long times;

    Count(Map.Entry<String, Long> entry) {
      word = entry.getKey();
      times = entry.getValue();
    }

    @Override
    public int compareTo(Count other) {
      return times != other.times ? Long.compare(other.times, times) : word.compareTo(other.word);
    }
  }

  static <T> void print(Collection<? extends T> subjects, Report<T> report) {
    for (T subject : subjects) {
      System.out.println(report.line(subject));
    }
  }

  public static void main(String[] arguments) throws IOException {
    List<String> words = new ArrayList<>();
    try (var lines = Files.lines(Path.of(arguments[0]))) {
      lines.flatMap(Pattern.compile("\\W+")::splitAsStream).filter(word -> !word.isEmpty()).forEach(words::add);
    } catch (IllegalStateException | SecurityException failure) {
      throw new IOException("cannot read " + arguments[0], failure);
    }
    var counts = words.stream().collect(Collectors.groupingBy(Function.identity(), Collectors.counting()));
    List<Count> top = counts.entrySet().stream().map(Count::new).sorted().limit(3).collect(Collectors.toList());
    print(top, count -> String.format("%-10s %3d", count.word, count.times));
    int[] totals = new int[2];
    for (int i = 0; i < words.size(); i++) {
      switch (words.get(i).length() > 4 ? Length.LONG : Length.SHORT) {
        case LONG:
          totals[0]++;
          break;
        default:
          totals[1] += 1;
      }
    }
    new Runnable() {
      @Override
      public void run() {
        System.out.println(Arrays.toString(totals) + " of " + IntStream.of(totals).sum());
      }
    }.run();
  }
}
