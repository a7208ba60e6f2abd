package zygote.fork.template;

import java.lang.module.ResolvedModule;
import java.net.URI;
import java.util.HashSet;
import java.util.Set;
import zygote.fork.Internals;
import zygote.fork.repair.ClassPath;

/** Loads classes in the template so that no run has to. No initializer runs. */
final class EarlyLoading {
  private EarlyLoading() {}

  /** The VM does not remember a failure here, so a worker can try again with more entries. */
  static boolean canLoadMain(String name) {
    try {
      Class.forName(name.replace('/', '.'), false, ClassLoader.getSystemClassLoader())
          .getMethod("main", String[].class);
      return true;
    } catch (ReflectiveOperationException | LinkageError | SecurityException failure) {
      return false;
    }
  }

  /**
   * Loads and links classes that earlier runs needed.
   *
   * @param ofApplication false to load only those of the JDK
   * @param reopensEntries whether each run must find out for itself which entries exist
   */
  static void loadLearned(String[] names, boolean ofApplication, boolean reopensEntries)
      throws ReflectiveOperationException {
    Internals.Step restore = ofApplication && reopensEntries ? ClassPath.saveOpenedEntries() : () -> {};
    Set<String> jdkPackages = jdkPackages();
    Lookups.forbid(true);
    for (String name : names) {
      try {
        if (ofApplication || jdkPackages.contains(name.substring(0, Math.max(0, name.lastIndexOf('.'))))) {
          Internals.link(Class.forName(name, false, ClassLoader.getSystemClassLoader()));
        }
      } catch (ReflectiveOperationException | LinkageError | SecurityException failure) {
        // A run that needs this class loads it, or meets the same failure, by itself.
      }
    }
    Lookups.forbid(false);
    restore.run();
  }

  private static Set<String> jdkPackages() {
    Set<String> packages = new HashSet<>();
    for (ResolvedModule module : ModuleLayer.boot().configuration().modules()) {
      if (module.reference().location().map(URI::getScheme).orElse("").equals("jrt")) {
        packages.addAll(module.reference().descriptor().packages());
      }
    }
    return packages;
  }
}
