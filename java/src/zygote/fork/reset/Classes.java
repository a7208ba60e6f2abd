package zygote.fork.reset;

import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import java.zygote.Barrier;
import zygote.fork.Internals;

/** Puts classes back to how they are before their initializers run. Their compiled code stays. */
public final class Classes {
  private static final List<Class<?>> PRIMITIVES =
      List.of(
          void.class, boolean.class, byte.class, char.class, short.class, int.class, long.class, float.class,
          double.class);

  private static Barriers barriers;

  private Classes() {}

  /** Must come before any of the program's classes is loaded. */
  public static void start() throws ReflectiveOperationException, IOException {
    barriers = new Barriers();
    Reflection.prepare();
    Internals.allowCalls(Object.class, Barrier.class);
    for (Class<?> helper : List.of(ClassState.class, VmInitialization.class, JdkState.class)) {
      Class.forName(helper.getName(), true, null);
    }
    String[] packages = KeptClasses.packages();
    List<Class<?>> early = new ArrayList<>();
    List<String> names = new ArrayList<>(KeptClasses.CLASSES);
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      if (type.getClassLoader() != null && !List.of(packages).contains(type.getPackageName())) {
        throw new IllegalStateException(type.getName() + " is loaded while the VM starts, and so cannot be reset");
      }
      if (!type.isArray() && type.getModule().getLayer() != null) {
        early.add(type);
        names.add(type.getName());
      }
    }
    Catalog.start(names.toArray(new String[0]), packages, KeptClasses.EXCEPTIONS.toArray(new String[0]));
    rewrite(early);
  }

  private static void rewrite(List<Class<?>> early) throws IOException {
    List<Object> classes = new ArrayList<>();
    List<Object> files = new ArrayList<>();
    for (Class<?> type : early) {
      byte[] file = bytesOf(type);
      if (file != null) {
        classes.add(type);
        files.add(file);
      }
    }
    Catalog.rewriteEarly(classes.toArray(), files.toArray());
  }

  /** Null for a class that the JDK has generated. */
  private static byte[] bytesOf(Class<?> type) throws IOException {
    try (InputStream file = type.getModule().getResourceAsStream(type.getName().replace('.', '/') + ".class")) {
      return file == null ? null : file.readAllBytes();
    }
  }

  /** Whether this is one of the classes that each run initializes anew. */
  public static boolean isReset(Class<?> type) {
    return barriers != null && ClassState.of(type) != ClassState.KEPT;
  }

  /** Null, unless a class could not be rewritten. It completes the sentence "The program ...". */
  public static String fault() {
    return Catalog.fault();
  }

  /** @param outlivesRun whether later runs can reach the classes of a loader */
  public static void reset(Predicate<ClassLoader> outlivesRun) throws ReflectiveOperationException {
    Finalizers.cancel();
    RelinkedSite.unlinkAll();
    List<ClassState> unreachable = new ArrayList<>();
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      ClassState state = ClassState.of(type);
      Reflection.clearCaches(type, state);
      state.reset();
      if (state != ClassState.KEPT && !outlivesRun.test(type.getClassLoader())) {
        unreachable.add(state);
      }
    }
    for (Class<?> type : PRIMITIVES) {
      Reflection.clearCaches(type, ClassState.KEPT);
    }
    unreachable.forEach(ClassState::forget);
    barriers.reset();
  }

  /** Resets the classes for the last time, since the launcher's own work may have used some of the JDK's. */
  public static void complete() throws ReflectiveOperationException {
    reset(loader -> true);
    if (fault() != null) {
      throw new IllegalStateException("the program " + fault());
    }
    Catalog.complete();
    ClassState.complete();
  }

  /**
   * Whether an initializer that no later run repeats is what calls: the nearest one on the stack is of
   * a class that is not reset.
   */
  public static boolean isInitializingForGood() {
    Class<?> initialized = Internals.classBeingInitialized();
    return initialized != null && !isReset(initialized);
  }
}
