package zygote.fork.rehearsal;

import java.lang.reflect.Field;
import java.util.AbstractMap;
import java.util.AbstractSet;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import zygote.fork.Internals;
import zygote.fork.reset.Classes;

/**
 * Records which code reads which variable or property in each round of a rehearsal. The code matters
 * because one method may keep a value that another reads afresh each time.
 */
final class Reads {
  /** Stands for every name, where the program lists or copies them all. */
  static final String ALL = "*";

  private static final int FRAMES = 3;

  /** Classes that only pass a read on. */
  private static final List<String> PLUMBING =
      List.of(
          "zygote.fork.", "java.util.Properties", "java.util.Collections", "java.util.Abstract",
          "java.lang.System", "java.lang.ProcessEnvironment", "java.lang.Boolean", "java.lang.Integer",
          "java.lang.Long", "java.security.AccessController", "sun.security.action.");

  /** For each read, as its source, reader, site and name on four lines, the last round and sample that made it. */
  private static final Map<String, int[]> lastRuns = new ConcurrentHashMap<>();

  /** Walking the stack may read a property itself. */
  private static final Set<Thread> noting = ConcurrentHashMap.newKeySet();

  /** Negative while nothing is recorded. */
  private static volatile int round = -1;

  private static int sample;

  private Reads() {}

  static void recordFor(int currentRound, int currentSample) {
    sample = currentSample;
    round = currentRound;
  }

  static void pause() {
    round = -1;
  }

  static boolean isRecording() {
    return round >= 0;
  }

  static void note(String source, Object name) {
    int now = round;
    if (now >= 0 && name instanceof String && noting.add(Thread.currentThread())) {
      try {
        StackWalker walker = StackWalker.getInstance(StackWalker.Option.RETAIN_CLASS_REFERENCE);
        lastRuns.put(source + "\n" + walker.walk(Reads::readerAndSite) + "\n" + name, new int[] {now, sample});
      } finally {
        noting.remove(Thread.currentThread());
      }
    }
  }

  /** Each read comes after a line with the index of its sample. */
  static String[] notRepeatedIn(int lastRound) {
    List<String> reads = new ArrayList<>();
    for (Map.Entry<String, int[]> read : lastRuns.entrySet()) {
      if (read.getValue()[0] != lastRound) {
        reads.add(read.getValue()[1] + "\n" + read.getKey());
      }
    }
    lastRuns.clear();
    return reads.toArray(new String[0]);
  }

  /** The reader is {@code kept} if its class is not reset, so that it may keep what it has read. */
  private static String readerAndSite(Stream<StackWalker.StackFrame> stack) {
    StringBuilder site = new StringBuilder();
    boolean isKept = false;
    int frames = 0;
    for (Iterator<StackWalker.StackFrame> each = stack.iterator(); frames < FRAMES && each.hasNext(); ) {
      StackWalker.StackFrame frame = each.next();
      if (!isPlumbing(frame.getClassName())) {
        Class<?> type = frame.getDeclaringClass();
        isKept |= frames == 0 && type.getModule().isNamed() && !Classes.isReset(type);
        site.append(frames++ == 0 ? "" : " ").append(withoutCounter(frame.getClassName()));
        site.append('.').append(frame.getMethodName());
      }
    }
    return (isKept ? "kept\n" : "reset\n") + site.toString().replace('\n', ' ');
  }

  private static boolean isPlumbing(String className) {
    for (String start : PLUMBING) {
      if (className.startsWith(start)) {
        return true;
      }
    }
    return false;
  }

  /** Interpreters number the classes that they generate, so the same code gets a new name in each round. */
  private static String withoutCounter(String className) {
    int end = className.length();
    while (end > 0 && Character.isDigit(className.charAt(end - 1))) {
      end--;
    }
    return className.substring(0, end);
  }

  /** Puts a recorder behind {@link System#getenv()}. It stays, because the program may have saved views of it. */
  @SuppressWarnings("unchecked")
  static void watchEnvironment() throws ReflectiveOperationException {
    Map<String, String> view = System.getenv();
    Field content = Internals.field(Internals.type("java.util.Collections$UnmodifiableMap"), "m");
    Internals.set(content, view, new Variables((Map<String, String>) content.get(view)));
  }

  private static final class Variables extends AbstractMap<String, String> {
    private final Map<String, String> real;

    Variables(Map<String, String> real) {
      this.real = real;
    }

    @Override
    public String get(Object name) {
      note("environment", name);
      return real.get(name);
    }

    @Override
    public boolean containsKey(Object name) {
      return get(name) != null;
    }

    @Override
    public Set<Map.Entry<String, String>> entrySet() {
      return new AbstractSet<>() {
        @Override
        public Iterator<Map.Entry<String, String>> iterator() {
          note("environment", ALL);
          return real.entrySet().iterator();
        }

        @Override
        public int size() {
          return real.size();
        }
      };
    }
  }
}
