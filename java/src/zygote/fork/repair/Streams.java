package zygote.fork.repair;

import java.io.BufferedOutputStream;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.Flushable;
import java.io.IOException;
import java.io.PrintStream;
import java.io.Writer;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import zygote.fork.Internals;

/**
 * The standard streams as they were at boot. They are restored in place, open and with empty
 * buffers, because the application may have saved references to them.
 */
public final class Streams {
  private static final Set<String> STREAM_PACKAGES =
      Set.of("java.io", "java.nio", "java.nio.charset", "sun.nio.cs");

  private static final Map<Object, Object> seen = new IdentityHashMap<>();
  private static final List<Internals.Step> restorers = new ArrayList<>();

  private static boolean hasFlushed;

  private Streams() {}

  public static void save() throws IllegalAccessException {
    save(System.in);
    save(System.out);
    save(System.err);
  }

  /** Undoes what preload or a run has done to the streams since they were saved. */
  public static void reset() throws ReflectiveOperationException {
    for (Internals.Step restorer : restorers) {
      restorer.run();
    }
  }

  private static void save(Object part) throws IllegalAccessException {
    if (part == null || seen.put(part, part) != null) {
      return;
    }
    for (Class<?> type = part.getClass(); type != null; type = type.getSuperclass()) {
      if (STREAM_PACKAGES.contains(type.getPackageName())) {
        for (Field field : Internals.fields(type, false)) {
          Object value = field.get(part);
          if (!Modifier.isFinal(field.getModifiers())) {
            restorers.add(() -> field.set(part, value));
          }
          save(value);
        }
      }
    }
  }

  /**
   * Empties the application's own buffers, which every worker would otherwise print. Only the first
   * call counts, because that may run the application's code, and a rehearsal must do so while confined.
   */
  public static void flushAll() throws ReflectiveOperationException {
    if (hasFlushed) {
      return;
    }
    hasFlushed = true;
    // Writers first, since they drain into streams.
    for (Class<?> type : List.of(Writer.class, BufferedOutputStream.class)) {
      for (Object buffered : Internals.instances(type)) {
        try {
          if (buffered.getClass().getClassLoader() == null) {
            ((Flushable) buffered).flush();
          }
        } catch (IOException | RuntimeException closed) {
          // Nothing can come out of it later either.
        }
      }
    }
  }

  /**
   * JDK 17 and 18 write to a terminal in the locale's encoding, whatever file.encoding says. For
   * other releases the launcher passes false.
   */
  public static void adaptTo(boolean outIsTerminal, boolean errIsTerminal) throws ReflectiveOperationException {
    String encoding = System.getProperty("native.encoding");
    if (outIsTerminal && System.getProperty("sun.stdout.encoding") == null) {
      System.setProperty("sun.stdout.encoding", encoding);
      System.setOut(likeStandardOutput(FileDescriptor.out, encoding));
    }
    if (errIsTerminal && System.getProperty("sun.stderr.encoding") == null) {
      System.setProperty("sun.stderr.encoding", encoding);
      System.setErr(likeStandardOutput(FileDescriptor.err, encoding));
    }
  }

  /**
   * Built by the JDK from the classes that {@code System.out} has.
   *
   * @param encoding null for the default
   */
  public static PrintStream likeStandardOutput(FileDescriptor descriptor, String encoding)
      throws ReflectiveOperationException {
    Class<?> ownClass = Internals.optionalType("java.lang.System$Out");
    Object file =
        ownClass == null
            ? new FileOutputStream(descriptor)
            : Internals.unlocked(ownClass.getDeclaredConstructor(FileDescriptor.class)).newInstance(descriptor);
    // Its parameter types differ between releases.
    for (Method method : System.class.getDeclaredMethods()) {
      if (method.getName().equals("newPrintStream")) {
        return (PrintStream) Internals.unlocked(method).invoke(null, file, encoding);
      }
    }
    throw new NoSuchMethodException(Internals.LACKS + "the method java.lang.System.newPrintStream");
  }
}
