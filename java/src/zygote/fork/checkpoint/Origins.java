package zygote.fork.checkpoint;

import java.io.FileDescriptor;
import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Field;
import java.util.Map;
import java.util.WeakHashMap;
import zygote.fork.Internals;

/** Remembers which code opened each descriptor, to name it if one blocks the checkpoint. */
public final class Origins {
  private static final int MOST_APPLICATION_FRAMES = 8;

  private static final Map<Object, Throwable> stacks = new WeakHashMap<>();
  private static volatile boolean watching;

  private Origins() {}

  static void watch() throws IOException, ReflectiveOperationException {
    Internals.allowCalls(FileDescriptor.class, Origins.class);
    try (InputStream original = FileDescriptor.class.getResourceAsStream("FileDescriptor.class")) {
      instrument(FileDescriptor.class, original.readAllBytes());
    }
    watching = true;
  }

  /** The constructor of {@link FileDescriptor} ends with a call of this. */
  public static void constructed(Object descriptor) {
    if (watching) {
      Throwable stack = new Throwable();
      synchronized (stacks) {
        stacks.put(descriptor, stack);
      }
    }
  }

  /** Tells the launcher of those that are still open, and stops watching. */
  static void reportOpen() throws ReflectiveOperationException {
    watching = false;
    Field number = Internals.field(FileDescriptor.class, "fd");
    synchronized (stacks) {
      for (Map.Entry<Object, Throwable> entry : stacks.entrySet()) {
        if (number.getInt(entry.getKey()) >= 0) {
          report(number.getInt(entry.getKey()), format(entry.getValue().getStackTrace()));
        }
      }
      stacks.clear();
    }
  }

  /** One line for the JDK method that the application called, and one for each of its nearest frames. */
  static String format(StackTraceElement[] frames) {
    int first = 0;
    while (first < frames.length && !isApplication(frames[first])) {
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

  private static boolean isApplication(StackTraceElement frame) {
    String module = frame.getModuleName();
    boolean isJdk = module != null && (module.startsWith("java.") || module.startsWith("jdk."));
    return !isJdk && !frame.getClassName().startsWith("zygote.fork.");
  }

  private static native void instrument(Class<?> type, byte[] original);

  private static native void report(int number, String stack);
}
