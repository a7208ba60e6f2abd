package zygote.fork.reset;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import zygote.fork.Internals;

/** Puts the program's classes back to how they are before their initializers run. Their compiled code stays. */
public final class Classes {
  /**
   * The JDK's modules that a program configures, or registers its own classes with. Most of the JDK's tools are
   * reset too. Any other module has ties to the VM or to native code, and {@link JdkState} sees to it.
   */
  private static final Set<String> RESET_MODULES = Set.of("java.logging", "java.prefs", "java.sql", "java.xml");

  /**
   * These are not reset, although the application's loader has them. The compiler is made to run many
   * times in one VM, and the launcher redefines the generators.
   */
  private static final Set<String> KEPT_MODULES = Set.of("jdk.compiler", "jdk.random");

  private static final List<Class<?>> PRIMITIVES =
      List.of(
          void.class, boolean.class, byte.class, char.class, short.class, int.class, long.class, float.class,
          double.class);

  private static Barriers barriers;

  private Classes() {}

  /** Must come before any of the program's classes is loaded. */
  public static void start() throws ReflectiveOperationException, IOException {
    ClassState.imitateVm();
    barriers = new Barriers();
    Reflection.install();
    List<String> kept = new ArrayList<>(List.of("zygote", "javax.crac", "java.zygote"));
    kept.addAll(Classes.class.getModule().getPackages());
    for (Module module : ModuleLayer.boot().modules()) {
      boolean isProgram = module.getClassLoader() == ClassLoader.getSystemClassLoader();
      if (KEPT_MODULES.contains(module.getName()) || !(isProgram || RESET_MODULES.contains(module.getName()))) {
        kept.addAll(module.getPackages());
      }
    }
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      if (type.getClassLoader() != null && !kept.contains(type.getPackageName())) {
        throw new IllegalStateException(type.getName() + " is loaded while the VM starts, and so cannot be reset");
      }
    }
    Catalog.start(kept.toArray(new String[0]));
  }

  /** Whether this is one of the classes that each run initializes anew. */
  public static boolean isReset(Class<?> type) {
    return ClassState.of(type) != ClassState.KEPT;
  }

  /** @param outlivesRun whether later runs can reach the classes of a loader */
  public static void reset(Predicate<ClassLoader> outlivesRun) throws ReflectiveOperationException {
    Finalizers.cancel();
    RelinkedSite.unlinkAll();
    List<ClassState> unreachable = new ArrayList<>();
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      ClassState state = type.isArray() ? ClassState.KEPT : ClassState.of(type);
      Reflection.clearCaches(type, state != ClassState.KEPT);
      state.reset();
      if (state != ClassState.KEPT && !outlivesRun.test(type.getClassLoader())) {
        unreachable.add(state);
      }
    }
    for (Class<?> type : PRIMITIVES) {
      Reflection.clearCaches(type, false);
    }
    unreachable.forEach(ClassState::forget);
    barriers.reset();
  }

  /** Follows the last reset. */
  public static void complete() {
    String fault = Catalog.complete();
    if (fault != null) {
      throw new IllegalStateException(fault);
    }
    ClassState.complete();
  }

  /**
   * Whether an initializer that no later run repeats is what calls: the nearest one on the stack is of
   * a class that is not reset.
   */
  public static boolean isInitializingForGood() {
    Class<?> initialized = Internals.classBeingInitialized();
    return initialized != null && (barriers == null || !isReset(initialized));
  }
}
