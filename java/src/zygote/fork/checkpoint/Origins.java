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

  private static final Map<Object, Origin> origins = new WeakHashMap<>();
  private static final ThreadLocal<Origin> ofThread =
      new InheritableThreadLocal<>() {
        /** The thread that creates another one calls this. */
        @Override
        protected Origin childValue(Origin parent) {
          return watching ? new Origin(parent) : null;
        }
      };
  private static volatile boolean watching;

  private Origins() {}

  static void watch() throws IOException, ReflectiveOperationException {
    Internals.allowCalls(FileDescriptor.class, Origins.class);
    try (InputStream original = FileDescriptor.class.getResourceAsStream("FileDescriptor.class")) {
      instrument(FileDescriptor.class, original.readAllBytes());
    }
    // Only a value that has been set is passed on.
    ofThread.set(null);
    watching = true;
  }

  /** The constructor of {@link FileDescriptor} ends with a call of this. */
  public static void constructed(Object descriptor) {
    if (watching) {
      Origin origin = new Origin(ofThread.get());
      synchronized (origins) {
        origins.put(descriptor, origin);
      }
    }
  }

  /** Tells the launcher of those that are still open, and stops watching. */
  static void reportOpen() throws ReflectiveOperationException {
    watching = false;
    Field number = Internals.field(FileDescriptor.class, "fd");
    synchronized (origins) {
      for (Map.Entry<Object, Origin> entry : origins.entrySet()) {
        if (number.getInt(entry.getKey()) >= 0) {
          report(number.getInt(entry.getKey()), entry.getValue().owner(), entry.getValue().describe());
        }
      }
      origins.clear();
    }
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
