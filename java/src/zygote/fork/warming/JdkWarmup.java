package zygote.fork.warming;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.StringConcatException;
import java.lang.invoke.StringConcatFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import java.util.zip.DeflaterOutputStream;
import java.util.zip.InflaterInputStream;
import zygote.fork.repair.Directory;
import zygote.fork.repair.Streams;

/**
 * Exercises paths that most programs take. It stays clear of all that a program may configure in
 * {@code main} before first use: locale data, time zones, logging, security, the network and pools.
 */
final class JdkWarmup {
  private static final int ROUNDS = 60;

  /** Enough for the optimizing compiler, whose code touches far less memory than the first tier's. */
  private static final int PRINTED_LINES = 8000;

  /** Of several kinds, since compiled code is thrown away when it meets a new one. */
  private static final List<String> LINES =
      List.of("line", "", "two\nlines", "caf\u00e9", "\u2192", "wide ".repeat(40), "a line of the usual length");

  private JdkWarmup() {}

  /** Returns a number only so that the work has a use. */
  static int run() throws IOException, ReflectiveOperationException, StringConcatException {
    linkConcatenation();
    print(PRINTED_LINES);
    int sum = files();
    for (int round = 0; round < ROUNDS; round++) {
      sum += round(round);
    }
    return sum;
  }

  private static int round(int number) throws IOException {
    return lambdas(number) + streams() + text(number) + compression();
  }

  /** This package is compiled without dynamic concatenation, so its common shapes are linked by hand. */
  private static void linkConcatenation() throws StringConcatException {
    List<Class<?>> types = List.of(String.class, int.class, long.class, Object.class, char.class);
    for (Class<?> first : types) {
      linkConcatenation("a\1", first);
      for (Class<?> second : types.subList(0, 2)) {
        linkConcatenation("a\1b\1", first, second);
        linkConcatenation("\1a\1b\1", first, second, String.class);
      }
    }
  }

  private static void linkConcatenation(String recipe, Class<?>... parts) throws StringConcatException {
    MethodType type = MethodType.methodType(String.class, parts);
    StringConcatFactory.makeConcatWithConstants(MethodHandles.lookup(), "concat", type, recipe);
  }

  private static void print(int lines) throws IOException, ReflectiveOperationException {
    try (FileOutputStream nowhere = new FileOutputStream("/dev/null")) {
      PrintStream out = Streams.likeStandardOutput(nowhere.getFD(), null);
      for (int line = 0; line < lines; line++) {
        String text = LINES.get(line % LINES.size());
        out.println(text);
        if (line % 8 == 0) {
          out.print(text);
          out.println();
          out.println(line);
          out.println((Object) text);
          out.flush();
        }
      }
    }
  }

  private static int lambdas(int number) {
    String word = "word";
    Supplier<String> capturing = () -> word.repeat(number % 3);
    BiFunction<String, Integer, Character> reference = String::charAt;
    Supplier<StringBuilder> constructor = StringBuilder::new;
    return constructor.get().append(capturing.get()).append(reference.apply(word, 1)).length();
  }

  private static int streams() {
    // Sorting is left alone, because the first sort decides for good which algorithm is used.
    Comparator<Integer> order = Comparator.comparing(Integer::signum).thenComparing(Comparator.reverseOrder());
    Map<Integer, List<String>> byLength =
        Stream.of("one", "two", "three", "two")
            .filter(word -> !word.isEmpty())
            .distinct()
            .collect(Collectors.groupingBy(String::length, () -> new TreeMap<>(order), Collectors.toList()));
    String joined = byLength.values().stream().flatMap(List::stream).collect(Collectors.joining(","));
    return IntStream.range(0, 9).map(n -> n * n).boxed().collect(Collectors.toSet()).size() + joined.length();
  }

  private static int text(int number) {
    ByteArrayOutputStream sink = new ByteArrayOutputStream();
    PrintStream printer = new PrintStream(sink, true);
    printer.println(String.format((Locale) null, "%s %5d %-4x%n", "word", number, number));
    printer.println(Pattern.compile("^(\\w+)\\s*=\\s*([a-z]+|\\d{1,3}).*$").matcher("a = 1").replaceAll("$2"));
    return sink.toString().split("\\s+").length;
  }

  private static int compression() throws IOException {
    ByteArrayOutputStream packed = new ByteArrayOutputStream();
    try (DeflaterOutputStream out = new DeflaterOutputStream(packed)) {
      out.write(new byte[256]);
    }
    try (InflaterInputStream in = new InflaterInputStream(new ByteArrayInputStream(packed.toByteArray()))) {
      return in.readAllBytes().length;
    }
  }

  /** Channels are left alone, because they load the network library, which reads its settings once. */
  private static int files() throws IOException {
    Path folder = Directory.NIO.getPath("/proc/self");
    try (Stream<Path> entries = Files.list(folder)) {
      return (int) entries.filter(Files::isRegularFile).count();
    }
  }
}
