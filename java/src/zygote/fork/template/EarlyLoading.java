package zygote.fork.template;

import java.lang.module.ResolvedModule;
import java.lang.reflect.Field;
import java.net.URI;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import zygote.fork.Internals;

/** Loads classes in the template so that no run has to. No initializer runs. */
final class EarlyLoading {
  private static final ClassLoader LOADER = ClassLoader.getSystemClassLoader();

  private static Object usualLocks;

  private EarlyLoading() {}

  /**
   * Stands in for the loader's table of locks, in which it looks up each name before it searches for that class. So the
   * loader cannot load a class that the launcher has not chosen, not even as the superclass of a chosen one.
   */
  private static final class Gate extends ConcurrentHashMap<String, Object> {
    private static final long serialVersionUID = 1;

    /** For each package of a module, whether its classes may be loaded. */
    private final transient Map<String, Boolean> modulePackages;

    Gate(Map<String, Boolean> modulePackages) {
      this.modulePackages = modulePackages;
    }

    @Override
    public Object putIfAbsent(String name, Object lock) {
      Boolean isAllowed = modulePackages.get(packageOf(name));
      if (!(isAllowed == null ? admit(name) : isAllowed)) {
        throw new LinkageError("this class is loaded only by runs");
      }
      return super.putIfAbsent(name, lock);
    }
  }

  /** The VM does not remember a failure here, so a worker can try again with more entries. */
  static boolean canLoadMain(String name) {
    try {
      Class.forName(name.replace('/', '.'), false, LOADER).getMethod("main", String[].class);
      return true;
    } catch (ReflectiveOperationException | LinkageError | SecurityException failure) {
      return false;
    }
  }

  /** Whether this class comes from a module or from the boot class path, if it exists. */
  static boolean isOfAnotherLoader(String path) {
    String name = path.replace('/', '.');
    try {
      return modulePackages(true, List.of()).containsKey(packageOf(name))
          || Class.forName(name, false, null) != null;
    } catch (ClassNotFoundException | LinkageError absent) {
      return false;
    }
  }

  private static String packageOf(String name) {
    return name.substring(0, Math.max(0, name.lastIndexOf('.')));
  }

  /**
   * Loads and links classes that earlier runs needed. The loader stays restricted until {@link #end}.
   *
   * @param hasModulePath whether classes may come from modules other than the JDK's
   * @param patched the names of the modules that have a patch
   */
  static void begin(String[] names, boolean hasModulePath, String[] patched) throws ReflectiveOperationException {
    usualLocks = locks().get(LOADER);
    Internals.set(locks(), LOADER, new Gate(modulePackages(hasModulePath, List.of(patched))));
    Lookups.hideClassFiles(true);
    // A loader that got past the gate could load anything.
    if (!isRefused("zygote.absent.Probe")) {
      throw new NoSuchFieldException(Internals.LACKS + "a table of locks for loading classes");
    }
    for (String name : names) {
      linked(name);
    }
  }

  static void end() throws ReflectiveOperationException {
    Lookups.hideClassFiles(false);
    Internals.set(locks(), LOADER, usualLocks);
  }

  private static Field locks() throws NoSuchFieldException {
    return Internals.field(ClassLoader.class, "parallelLockMap");
  }

  private static boolean isRefused(String name) {
    try {
      LOADER.loadClass(name);
      return false;
    } catch (ClassNotFoundException | LinkageError failure) {
      return failure instanceof LinkageError;
    }
  }

  /** Null if the class cannot be loaded. It may also have failed to link. */
  static Class<?> linked(String name) {
    Class<?> type = null;
    try {
      type = Class.forName(name, false, LOADER);
      Internals.link(type);
    } catch (ReflectiveOperationException | LinkageError | SecurityException failure) {
      // A run that needs this class loads it, or meets the same failure, by itself.
    }
    return type;
  }

  /**
   * Has the application's loader find each of the JDK's loaded classes. Until it has, the JIT takes such a class for
   * one that is not loaded, and neither inlines its methods nor knows its fields.
   */
  static void introduce(Object[] classes) {
    for (Object loaded : classes) {
      Class<?> type = (Class<?>) loaded;
      boolean isNamed = !type.isArray() && type.getName().indexOf('/') < 0;
      if (isNamed && type.getClassLoader() != LOADER && type.getModule().getLayer() == ModuleLayer.boot()) {
        try {
          Class.forName(type.getName(), false, LOADER);
        } catch (ClassNotFoundException | LinkageError generated) {
          // Then no class of the application can name it either.
        }
      }
    }
  }

  static String[] definedOf(String[] packages) {
    List<String> defined = new ArrayList<>(List.of(packages));
    defined.removeIf(name -> LOADER.getDefinedPackage(name) == null);
    return defined.toArray(new String[0]);
  }

  /** The classes of a folder or of a patched module change with each edit, so only runs may load them. */
  private static Map<String, Boolean> modulePackages(boolean hasModulePath, List<String> patched) {
    Map<String, Boolean> packages = new HashMap<>();
    for (ResolvedModule module : ModuleLayer.boot().configuration().modules()) {
      String location = module.reference().location().map(URI::toString).orElse("/");
      boolean isInJar = !location.endsWith("/") && !patched.contains(module.name());
      for (String name : module.reference().descriptor().packages()) {
        packages.put(name, location.startsWith("jrt:") || (hasModulePath && isInJar));
      }
    }
    return packages;
  }

  /** Whether the loader may search the class path for this class. */
  private static native boolean admit(String name);
}
