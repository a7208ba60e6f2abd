package zygote.fork.template;

import java.io.File;
import java.lang.module.ResolvedModule;
import java.lang.reflect.Method;
import java.net.MalformedURLException;
import java.net.URI;
import java.net.URL;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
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
   * @param splitPackages those of which no class may be loaded, since the first decides what the package is
   * @param ofApplication false to load only those of the JDK
   * @param reopensEntries whether each run must find out for itself which entries exist
   */
  static void loadLearned(String[] names, String[] splitPackages, boolean ofApplication, boolean reopensEntries)
      throws ReflectiveOperationException, MalformedURLException {
    Internals.Step restore = ofApplication && reopensEntries ? ClassPath.saveOpenedEntries() : () -> {};
    Set<String> jdkPackages = jdkPackages();
    Internals.Step unseal = seal(splitPackages);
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
    unseal.run();
    restore.run();
  }

  /** Seals the packages to a jar that does not exist, so that the loader refuses all of their classes for now. */
  private static Internals.Step seal(String[] packages) throws ReflectiveOperationException, MalformedURLException {
    ClassLoader loader = ClassLoader.getSystemClassLoader();
    Class<?> text = String.class;
    Method define = Internals.method(ClassLoader.class, "definePackage", text, text, text, text, text, text, text, URL.class);
    Map<?, ?> defined = (Map<?, ?>) Internals.field(ClassLoader.class, "packages").get(loader);
    List<String> sealed = new ArrayList<>();
    for (String name : packages) {
      if (!defined.containsKey(name)) {
        define.invoke(loader, name, null, null, null, null, null, null, new File("/dev/null/none").toURI().toURL());
        sealed.add(name);
      }
    }
    return () -> defined.keySet().removeAll(sealed);
  }

  static String[] definedOf(String[] packages) {
    List<String> defined = new ArrayList<>(List.of(packages));
    defined.removeIf(name -> ClassLoader.getSystemClassLoader().getDefinedPackage(name) == null);
    return defined.toArray(new String[0]);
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
