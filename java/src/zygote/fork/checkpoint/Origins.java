package zygote.fork.checkpoint;

import java.io.FileDescriptor;
import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Field;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.WeakHashMap;
import zygote.fork.Internals;

/** Remembers which code opened each descriptor, to name it if one blocks the checkpoint. */
public final class Origins {
  private static final int MOST_APPLICATION_FRAMES = 8;

  /** The JDK's classes that hold descriptors as plain numbers, each with those fields. */
  private static final Map<String, List<String>> HOLDERS =
      Map.of(
          "sun.nio.fs.LinuxWatchService$Poller", List.of("ifd", "socketpair"),
          "sun.nio.ch.EPollSelectorImpl", List.of("fd0", "fd1"));

  private static final Map<Object, Origin> origins = new WeakHashMap<>();

  /** Where each thread was created. It is null unless descriptors are being watched. */
  private static volatile ThreadLocal<Origin> ofThread;

  private Origins() {}

  static void watch() throws IOException, ReflectiveOperationException {
    Internals.allowCalls(FileDescriptor.class, Origins.class);
    watch(FileDescriptor.class);
    for (String name : HOLDERS.keySet()) {
      Class<?> holder = Internals.optionalBootType(name);
      if (holder != null) {
        watch(holder);
      }
    }
    ofThread =
        new InheritableThreadLocal<>() {
          /** The thread that creates another one calls this. */
          @Override
          protected Origin childValue(Origin parent) {
            return ofThread == null ? null : new Origin(parent);
          }
        };
    // Only a value that has been set is passed on.
    ofThread.set(null);
  }

  private static void watch(Class<?> type) throws IOException {
    try (InputStream original = type.getResourceAsStream("/" + type.getName().replace('.', '/') + ".class")) {
      instrument(type, original.readAllBytes());
    }
  }

  /** The constructors of the watched classes end with a call of this. */
  public static void constructed(Object holder) {
    ThreadLocal<Origin> parents = ofThread;
    if (parents != null) {
      Origin origin = new Origin(parents.get());
      synchronized (origins) {
        origins.put(holder, origin);
      }
    }
  }

  /** Tells the launcher of those that are still open, and stops watching. */
  static void reportOpen() throws ReflectiveOperationException {
    ofThread = null;
    synchronized (origins) {
      List<Map.Entry<Object, Origin>> entries = new ArrayList<>(origins.entrySet());
      // A holder that was closed still has its old numbers, so the newest is reported first, and counts.
      entries.sort(Comparator.comparing(entry -> -entry.getValue().sequence));
      for (Map.Entry<Object, Origin> entry : entries) {
        for (int number : numbersIn(entry.getKey())) {
          report(number, entry.getValue().owner(), entry.getValue().describe());
        }
      }
      origins.clear();
    }
  }

  private static List<Integer> numbersIn(Object holder) throws ReflectiveOperationException {
    List<Integer> numbers = new ArrayList<>();
    if (holder != null) {
      for (String name : HOLDERS.getOrDefault(holder.getClass().getName(), List.of("fd"))) {
        Field field = Internals.optionalField(holder.getClass(), name);
        Object value = field == null ? new int[0] : field.get(holder);
        for (int number : value instanceof int[] ? (int[]) value : new int[] {(Integer) value}) {
          numbers.add(number);
        }
      }
    }
    numbers.removeIf(number -> number < 0);
    return numbers;
  }

  /** One line for the JDK method that the application called, and one for each of its nearest frames. */
  static String format(StackTraceElement[] frames) {
    int first = 0;
    while (first < frames.length && !isOutsideJdk(frames[first])) {
      first++;
    }
    // A thread of the JDK's own has no other frames to show.
    first = first == frames.length ? 0 : Math.max(first - 1, 0);
    StringBuilder text = new StringBuilder();
    for (int at = first; at < frames.length && at <= first + MOST_APPLICATION_FRAMES; at++) {
      if (!frames[at].getClassName().startsWith("zygote.fork.")) {
        text.append("\n      at ").append(frames[at]);
      }
    }
    return text.toString();
  }

  static boolean isOutsideJdk(StackTraceElement frame) {
    String module = frame.getModuleName();
    boolean isJdk = module != null && (module.startsWith("java.") || module.startsWith("jdk."));
    return !isJdk && !frame.getClassName().startsWith("zygote.fork.");
  }

  private static native void instrument(Class<?> type, byte[] original);

  private static native void report(int number, String owner, String stack);
}
