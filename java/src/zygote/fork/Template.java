package zygote.fork;

import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.nio.charset.Charset;
import java.util.List;

/** What the launcher calls while it prepares a VM for freezing. */
final class Template {
  /** How the JDK's launcher decodes arguments, and how file names are encoded. */
  static final Charset NATIVE = nativeCharset();

  private static final int MOST_ROUNDS = 400;
  private static final long EXERCISE_NANOS = 40_000_000;

  private static boolean runsApplicationCode;
  private static Streams streams;
  private static boolean hasFlushedStreams;

  private Template() {}

  /** The first Java code to run. */
  static void begin(
      boolean applicationCode, String[] classDirectories, boolean outIsTerminal, boolean errIsTerminal)
      throws ReflectiveOperationException {
    runsApplicationCode = applicationCode;
    Lookups.watch(classDirectories, applicationCode);
    Overrides.install();
    if (applicationCode) {
      Streams.adaptTo(outIsTerminal, errIsTerminal);
      streams = new Streams();
      Randomness.startTracking();
    }
  }

  /**
   * The VM asks the application's loader once for each JDK class that the application names. This
   * asks in advance for those that are loaded already.
   */
  static void resolveJdkClasses() throws ReflectiveOperationException {
    for (Object found : Internals.instances(Class.class)) {
      Class<?> type = (Class<?>) found;
      if (Modifier.isPublic(type.getModifiers()) && type.getName().startsWith("java.")) {
        Internals.optionalType(type.getName(), ClassLoader.getSystemClassLoader());
      }
    }
  }

  /** Undoes what preload or a warm-up run did to the standard streams. */
  static void resetStreams() throws ReflectiveOperationException {
    if (streams != null) {
      streams.restore();
    }
  }

  static void noteStreamsFlushed() {
    hasFlushedStreams = true;
  }

  /** The last Java code to run. Returns the files that were to be deleted on exit. */
  static String[] prepareFreeze() throws ReflectiveOperationException {
    if (runsApplicationCode) {
      if (!hasFlushedStreams) {
        Streams.flushAll();
      }
      resetStreams();
    }
    List<String> filesToDelete = Leftovers.takeFilesToDelete();
    Randomness.stopTracking(runsApplicationCode);
    ClassPath.prepare();
    Exit.install();
    Worker.plan(runsApplicationCode);
    long deadline = System.nanoTime() + EXERCISE_NANOS;
    int rounds = 0;
    do {
      Worker.exercise();
    } while (++rounds < MOST_ROUNDS && (rounds < 20 || System.nanoTime() < deadline));
    if (!runsApplicationCode) {
      Worker.compileShortRun();
    }
    Directory.forgetCanonicalPaths();
    Lookups.stop();
    return filesToDelete.toArray(new String[0]);
  }

  static byte[] fileName(String path) {
    return path.getBytes(NATIVE);
  }

  private static Charset nativeCharset() {
    String name = System.getProperty("sun.jnu.encoding");
    return Charset.isSupported(name) ? Charset.forName(name) : Charset.defaultCharset();
  }

  /** The VM's addresses for the calling thread, and then for the application's other threads. */
  static long[] threadAddresses() throws ReflectiveOperationException {
    Field address = Internals.field(Thread.class, "eetop");
    List<Thread> threads = Threads.ofApplication();
    threads.add(0, Thread.currentThread());
    long[] addresses = new long[threads.size()];
    for (int i = 0; i < addresses.length; i++) {
      addresses[i] = address.getLong(threads.get(i));
    }
    return addresses;
  }
}
