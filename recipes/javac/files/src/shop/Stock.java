package shop;

import static java.util.stream.Collectors.groupingBy;
import static java.util.stream.Collectors.toList;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.StringReader;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.*;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;

/** Counts things of one type. */
public class Stock<T extends Comparable<? super T>> implements Iterable<T> {
  @FunctionalInterface
  interface Parser<R> {
    R parse(String[] fields) throws IOException;

    default R parseLine(String line) throws IOException {
      return parse(line.trim().split(","));
    }
  }

  private final Map<T, Integer> counts = new ConcurrentHashMap<>();

  @SafeVarargs
  public final synchronized void add(T... things) {
    for (T thing : things) {
      counts.merge(thing, 1, Integer::sum);
    }
  }

  void read(String text, Parser<? extends T> parser) {
    try (BufferedReader reader = new BufferedReader(new StringReader(text))) {
      String line;
      while ((line = reader.readLine()) != null) {
        add(parser.parseLine(line));
      }
    } catch (NumberFormatException | IndexOutOfBoundsException malformed) {
      System.err.println("skipped: " + malformed.getMessage());
    } catch (IOException failure) {
      throw new UncheckedIOException(failure);
    } finally {
      assert !counts.containsValue(0) : "an empty shelf";
    }
  }

  void save(Path file) throws IOException {
    Files.write(file, counts.keySet().stream().map(Object::toString).collect(toList()));
  }

  <K> Map<K, List<T>> by(Function<? super T, K> key) {
    return counts.entrySet().stream()
        .filter(entry -> entry.getValue() > 0)
        .map(Map.Entry::getKey)
        .sorted(Comparator.naturalOrder())
        .collect(groupingBy(key, LinkedHashMap::new, toList()));
  }

  @Override
  public Iterator<T> iterator() {
    Deque<T> rest = new ArrayDeque<>(new TreeSet<>(counts.keySet()));
    return new Iterator<T>() {
      @Override
      public boolean hasNext() {
        return !rest.isEmpty();
      }

      @Override
      public T next() {
        return Optional.ofNullable(rest.poll()).orElseThrow(NoSuchElementException::new);
      }
    };
  }

  /** Prints a small stock. */
  public static void main(String[] arguments) {
    Stock<Item> stock = new Stock<>();
    stock.read("rice,FOOD,250\nsaw,TOOL,1999", f -> new Item(f[0], Item.Kind.valueOf(f[1]), Long.parseLong(f[2])));
    double[][] table = new double[2][3];
    for (int row = 0; row < table.length; row++) {
      table[row][row % 3] += Math.sqrt(row + 0.5);
    }
    for (Item item : stock) {
      switch (item.kind()) {
        case FOOD:
          System.out.println("fresh " + item);
          break;
        default:
          System.out.println(item);
      }
    }
    // A string switch compiles to two switches.
    switch (arguments.length == 0 ? "" : arguments[0]) {
      case "kinds":
        stock.by(Item::kind).forEach((kind, items) -> System.out.println(kind + ": " + items));
        break;
      default:
        System.out.println(new StringBuilder().append(table[1][1]).append('!'));
    }
  }
}
