package zygote.fork.reset;

import java.lang.reflect.Field;
import java.util.List;

/**
 * What a sample may do to the fields of the JDK's classes that are not reset. Any change that is not listed here
 * costs the sample. Each entry is the beginning of {@code package.Class.field}, and covers the objects that the field
 * leads to.
 */
final class JdkFields {
  /** Settings, and what is computed from settings. Each gets back the value that its initializer gave it. */
  private static final List<String> PUT_BACK =
      List.of(
          "java.lang.ClassLoader.classAssertionStatus", "java.lang.ClassLoader.defaultAssertionStatus",
          "java.lang.ClassLoader.packageAssertionStatus",
          "com.sun.tools.javac.main.JavaCompiler.versionRB", "com.sun.tools.javac.util.JavacMessages.default",
          "java.lang.ProcessBuilder.LOGGER", "java.lang.System.cons", "java.lang.System.security",
          "java.lang.System$LoggerFinder.",
          "java.lang.ThreadGroup.daemon", "java.lang.ThreadGroup.maxPriority",
          "java.lang.management.ManagementFactory.platformMBeanServer",
          "java.net.URL.factory", "java.net.URL.handlers", "java.net.URLConnection.",
          "java.nio.channels.spi.SelectorProvider.provider", "java.nio.charset.Charset.cache",
          "java.time.format.", "java.time.chrono.AbstractChronology.",
          "java.util.Formatter.", "java.util.Locale.default",
          "javax.management.MBeanServerFactory.",
          "jdk.internal.misc.Signal.", "jdk.internal.util.Exceptions.",
          "zygote.Zygote.afterFork", "zygote.Zygote.beforeFreeze");

  /** No run can tell that these have changed, other than by its speed. */
  private static final List<String> MAY_CHANGE =
      List.of(
          // The launcher sees to these in other ways.
          "zygote.", "java.zygote.", "java.io.DeleteOnExitHook.", "java.io.FilePermission.here",
          "java.io.UnixFileSystem.", "java.lang.ApplicationShutdownHooks.", "java.lang.Module$ReflectionData.",
          "java.lang.ProcessEnvironment.", "java.lang.System.err", "java.lang.System.in", "java.lang.System.out",
          "java.lang.System.props", "java.lang.Thread", "java.nio.file.spi.FileSystemProvider.",
          "java.util.Collections.r", "java.util.Random.", "java.util.SplittableRandom.", "java.util.concurrent.ThreadLocalRandom.",
          "jdk.internal.util.StaticProperty.",
          "java.lang.ProcessHandleImpl.", "java.lang.Shutdown.",
          // Whether the JDK has warned of something, which each warm run repeats.
          "java.lang.Module.enableNativeAccess", "jdk.internal.module.IllegalAccessLogger.", "sun.misc.Unsafe.",
          // Loaded classes and modules, and linked code.
          "java.lang.Class", "java.lang.ModuleLayer.", "java.lang.StackStreamFactory.", "java.lang.classfile.",
          "java.lang.constant.", "java.lang.foreign.", "java.lang.invoke.", "java.lang.module.", "java.lang.reflect.",
          "java.security.SecureClassLoader.", "jdk.internal.access.SharedSecrets.", "jdk.internal.classfile.",
          "jdk.internal.constant.", "jdk.internal.foreign.", "jdk.internal.jimage.", "jdk.internal.jrtfs.",
          "jdk.internal.loader.", "jdk.internal.misc.SharedSecrets.", "jdk.internal.module.", "jdk.internal.reflect.",
          "jdk.internal.util.ClassFileDumper.", "sun.invoke.", "sun.launcher.", "sun.reflect.",
          // The VM's accounts of its threads, its objects and its buffers, and the beans that show them.
          "java.lang.ref.", "java.nio.Bits.", "jdk.internal.misc.InnocuousThread.", "jdk.internal.misc.VM.finalRefCount",
          "jdk.internal.misc.VM.peakFinalRefCount", "jdk.internal.perf.", "jdk.internal.platform.", "jdk.internal.ref.",
          "java.util.concurrent.ScheduledThreadPoolExecutor.sequencer", "jdk.internal.misc.ThreadTracker.",
          "jdk.internal.vm.", "com.sun.jmx.", "com.sun.management.", "javax.management.", "sun.management.",
          // The source of hash codes, which like identity hash codes have no fixed sequence.
          "java.lang.ScopedValue.nextKey",
          // Open files.
          "java.io.FileDescriptor.", "java.util.zip.ZipFile$Source.", "sun.nio.ch.File", "sun.nio.ch.NativeObject.",
          "sun.nio.ch.Util.", "sun.nio.fs.",
          // Caches of values that are the same in every run.
          "java.io.File.", "java.lang.CharacterName.", "java.lang.Runtime.version", "java.math.", "java.net.URI.",
          "java.nio.charset.", "java.time.Clock", "java.time.ZoneOffset.", "java.time.temporal.WeekFields.",
          "java.util.Locale", "java.util.Scanner.", "java.util.regex.", "jdk.internal.icu.", "jdk.internal.math.",
          "sun.nio.cs.", "sun.util.locale.", "com.sun.tools.javac.",
          // Fonts, colors and images.
          "java.awt.", "sun.awt.", "sun.font.", "sun.java2d.");

  /** Many classes fill such a field when it is first needed, from their other ones. */
  private static final List<String> DERIVED = List.of(".entrySet", ".hash", ".hashCode", ".keySet", ".values");

  /** These are inside the parts that may change, but a run could tell if they were set. */
  private static final List<String> STAY_NULL = List.of("sun.font.SunFontManager.createdByFullName");

  /** The JDK may hold on to an earlier run's objects of these classes, although they are reset. */
  private static final List<String> LASTING_OBJECTS =
      List.of("java.security.Permissions", "java.util.logging.", "jdk.internal.logger.", "sun.util.logging.");

  private JdkFields() {}

  static boolean isPutBack(String field) {
    return startsWithAny(field, PUT_BACK);
  }

  static boolean mayChange(String field) {
    return !isPutBack(field)
        && (startsWithAny(field, MAY_CHANGE) || DERIVED.contains(field.substring(field.lastIndexOf('.'))));
  }

  /** Whether each of its fields may change, so that they need not even be listed. */
  static boolean isIgnored(Class<?> type) {
    String start = type.getName().concat(".");
    for (String entry : PUT_BACK) {
      if (entry.startsWith(start) || start.startsWith(entry)) {
        return false;
      }
    }
    return startsWithAny(start, MAY_CHANGE);
  }

  /**
   * Whether an object that a run has left in the JDK would not fit a later run.
   *
   * @param field the one that holds it, or null for an array
   */
  static boolean isStale(Field field, Object object) {
    if (field != null && STAY_NULL.contains(field.getDeclaringClass().getName() + "." + field.getName())) {
      return true;
    }
    return !ClassState.of(object.getClass()).isInert && !startsWithAny(object.getClass().getName(), LASTING_OBJECTS)
        && object.getClass().getModule().getLayer() == ModuleLayer.boot();
  }

  private static boolean startsWithAny(String name, List<String> beginnings) {
    for (String beginning : beginnings) {
      if (name.startsWith(beginning)) {
        return true;
      }
    }
    return false;
  }
}
