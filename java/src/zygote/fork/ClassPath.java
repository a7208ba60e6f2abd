package zygote.fork;

import java.lang.module.ResolvedModule;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.net.URI;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** The class path of the application's loader: what a template loads from it, and what a run adds. */
final class ClassPath {
  /** What the launcher gives a template whose runs bring every entry. */
  private static final String NO_ENTRIES = "/dev/null/none";

  private static final Object ENTRIES;
  private static final Method ADD_FILE;

  /** Holding on to jars that learning has opened spares each run reading their directories. */
  private static final List<Object> openedByLearning = new ArrayList<>();

  static {
    try {
      ClassLoader loader = ClassLoader.getSystemClassLoader();
      ENTRIES = Internals.field(Internals.type("jdk.internal.loader.BuiltinClassLoader"), "ucp").get(loader);
      ADD_FILE = Internals.method(Internals.type("jdk.internal.loader.URLClassPath"), "addFile", String.class);
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private ClassPath() {}

  /** Takes the placeholder out, so that the loader lists only what a run adds. */
  static void prepare() throws ReflectiveOperationException {
    if (NO_ENTRIES.equals(System.getProperty("java.class.path"))) {
      collection("path").clear();
      collection("unopenedUrls").clear();
    }
  }

  /** Appends the last {@code count} entries of a run's class path. */
  static void extend(String classPath, int count) throws ReflectiveOperationException {
    System.setProperty("java.class.path", classPath);
    String[] entries = classPath.split(":", -1);
    for (int i = entries.length - count; i < entries.length; i++) {
      ADD_FILE.invoke(ENTRIES, entries[i]);
    }
  }

  /** Appends an entry, and returns a step that takes it out again. */
  static Internals.Step appendForNow(String entry) throws ReflectiveOperationException {
    prepare();
    List<Object> before = new ArrayList<>(collection("path"));
    ADD_FILE.invoke(ENTRIES, entry);
    List<Object> added = new ArrayList<>(collection("path"));
    added.removeAll(before);
    Method urlOf = Internals.method(Internals.type("jdk.internal.loader.URLClassPath$Loader"), "getBaseURL");
    return () -> {
      collection("path").removeAll(added);
      collection("unopenedUrls").removeAll(added);
      for (Object opened : new ArrayList<>(collection("loaders"))) {
        if (urlOf.invoke(opened).toString().equals(added.get(0).toString())) {
          collection("loaders").remove(opened);
          ((Map<?, ?>) field("lmap").get(ENTRIES)).values().remove(opened);
        }
      }
    };
  }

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
   * Loads and links classes that earlier runs needed. No initializer runs.
   *
   * @param ofApplication false to load only those of the JDK
   * @param reopensEntries whether each run must find out for itself which entries exist
   */
  static void loadLearned(String[] names, boolean ofApplication, boolean reopensEntries)
      throws ReflectiveOperationException {
    Internals.Step restore = ofApplication && reopensEntries ? saveOpenedEntries() : () -> {};
    Set<String> jdkPackages = jdkPackages();
    // The VM links a class before it lists its members.
    Method link = Internals.method(Class.class, "getDeclaredConstructors0", boolean.class);
    Lookups.forbid(true);
    for (String name : names) {
      try {
        if (ofApplication || jdkPackages.contains(name.substring(0, Math.max(0, name.lastIndexOf('.'))))) {
          link.invoke(Class.forName(name, false, ClassLoader.getSystemClassLoader()), true);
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

  /** Returns a step that makes the loader forget the entries that it has opened or skipped since. */
  @SuppressWarnings("unchecked")
  private static Internals.Step saveOpenedEntries() throws ReflectiveOperationException {
    Collection<Object> unopened = collection("unopenedUrls");
    Collection<Object> opened = collection("loaders");
    Map<Object, Object> byUrl = (Map<Object, Object>) field("lmap").get(ENTRIES);
    List<Object> unopenedBefore = new ArrayList<>(unopened);
    List<Object> openedBefore = new ArrayList<>(opened);
    Map<Object, Object> byUrlBefore = new HashMap<>(byUrl);
    return () -> {
      openedByLearning.addAll(opened);
      unopened.clear();
      unopened.addAll(unopenedBefore);
      opened.clear();
      opened.addAll(openedBefore);
      byUrl.clear();
      byUrl.putAll(byUrlBefore);
    };
  }

  @SuppressWarnings("unchecked")
  private static Collection<Object> collection(String name) throws ReflectiveOperationException {
    return (Collection<Object>) field(name).get(ENTRIES);
  }

  private static Field field(String name) throws NoSuchFieldException {
    return Internals.field(ENTRIES.getClass(), name);
  }
}
