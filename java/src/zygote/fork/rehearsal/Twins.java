package zygote.fork.rehearsal;

import java.io.File;
import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.net.URISyntaxException;
import java.net.URL;
import java.net.URLClassLoader;
import java.security.CodeSource;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.jar.JarFile;
import zygote.fork.Internals;

/**
 * Keeps the class loaders that rehearsed runs create, so that their warm classes are not thrown away.
 *
 * <p>A new {@link URLClassLoader} of the same class, with the same parent and jars as a kept one,
 * answers with the classes of that twin. The twin in turn searches the new loader's class path, so
 * it sees directories, later additions and closing just as the new loader would.
 */
final class Twins {
  private static final int MOST_KEPT = 256;

  private static final Field ENTRIES;
  private static final Method GET_URLS;
  private static final Method FIND_LOADED;
  private static final Method FIND_RESOURCE;

  private static final List<Kept> kept = new ArrayList<>();

  /** For each loader that has been asked for a class, its twin if it has one. */
  private static final Map<ClassLoader, Optional<URLClassLoader>> twins = new WeakHashMap<>();

  /** Null once the rehearsal is over. No loader is kept from then on. */
  private static String scratch;

  static {
    try {
      ENTRIES = Internals.field(URLClassLoader.class, "ucp");
      GET_URLS = Internals.method(ENTRIES.getType(), "getURLs");
      FIND_LOADED = Internals.method(ClassLoader.class, "findLoadedClass", String.class);
      FIND_RESOURCE = findResourceMethod();
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private Twins() {}

  private static final class Kept {
    final URLClassLoader loader;
    final List<File> jars;

    /** While a jar is open, the JDK shares its index with everyone who opens it again. */
    final List<JarFile> opened = new ArrayList<>();

    /** The first parts of the names of its classes, such as {@code org}. */
    final Set<String> roots = new HashSet<>();

    /** Two loaders of one run must not share static fields, so each twin serves one. */
    boolean isInUse = true;

    int lastRound;
    int checkedClasses;

    Kept(URLClassLoader loader, List<File> jars) {
      this.loader = loader;
      this.jars = jars;
    }
  }

  static void start(String scratchDirectory) {
    scratch = scratchDirectory;
    rebind();
  }

  /** Called when a loader finds that it has not loaded this class. */
  static Class<?> find(URLClassLoader loader, String name) throws ReflectiveOperationException {
    URLClassLoader twin = twinOf(loader);
    if (twin == null) {
      return null;
    }
    Class<?> loaded = (Class<?>) FIND_LOADED.invoke(twin, name);
    if (loaded != null) {
      return loaded.getClassLoader() == twin ? loaded : null;
    }
    // The twin must define the class, or the two loaders would split a package between them.
    String file = name.replace('.', '/').concat(".class");
    Object[] arguments = FIND_RESOURCE.getParameterCount() == 1 ? new Object[] {file} : new Object[] {file, false};
    try {
      return FIND_RESOURCE.invoke(ENTRIES.get(loader), arguments) == null ? null : twin.loadClass(name);
    } catch (ClassNotFoundException unreadable) {
      return null;
    }
  }

  private static synchronized URLClassLoader twinOf(URLClassLoader loader) throws ReflectiveOperationException {
    Optional<URLClassLoader> known = twins.get(loader);
    if (known == null) {
      // Some loaders are asked for a class of the JDK's in their constructor, and get their jars afterwards.
      if (urlsOf(loader).isEmpty()) {
        return null;
      }
      twins.put(loader, Optional.empty());
      known = Optional.ofNullable(choose(loader));
      twins.put(loader, known);
    }
    return known.orElse(null);
  }

  private static URLClassLoader choose(URLClassLoader loader) throws ReflectiveOperationException {
    List<File> jars = new ArrayList<>();
    List<File> directories = new ArrayList<>();
    for (URL url : urlsOf(loader)) {
      File file = fileOf(url);
      if (file == null) {
        return null;
      }
      (file.isFile() ? jars : directories).add(file);
    }
    if (jars.isEmpty() || !classesOf(loader).isEmpty()) {
      return null;
    }
    for (Kept candidate : new ArrayList<>(kept)) {
      if (!candidate.isInUse && candidate.jars.equals(jars) && hasSameRelatives(loader, candidate.loader)
          && !hidesAnyClass(directories, candidate)) {
        candidate.isInUse = true;
        Internals.set(ENTRIES, candidate.loader, ENTRIES.get(loader));
        return candidate.loader;
      }
    }
    if (scratch != null && kept.size() < MOST_KEPT && jars.stream().noneMatch(Twins::isInScratch)) {
      kept.add(new Kept(loader, jars));
    }
    return null;
  }

  /** Compares the parents, and every other loader that the two have in a field. */
  private static boolean hasSameRelatives(URLClassLoader loader, URLClassLoader other)
      throws ReflectiveOperationException {
    if (loader.getClass() != other.getClass() || !isSame(loader.getParent(), other.getParent())) {
      return false;
    }
    for (Class<?> type = loader.getClass(); type != URLClassLoader.class; type = type.getSuperclass()) {
      for (Field field : Internals.fields(type, false)) {
        if (ClassLoader.class.isAssignableFrom(field.getType())
            && !isSame((ClassLoader) field.get(loader), (ClassLoader) field.get(other))) {
          return false;
        }
      }
    }
    return true;
  }

  private static boolean isSame(ClassLoader loader, ClassLoader other) throws ReflectiveOperationException {
    if (loader == other || !(loader instanceof URLClassLoader && other instanceof URLClassLoader)) {
      return loader == other;
    }
    URLClassLoader first = (URLClassLoader) loader;
    URLClassLoader second = (URLClassLoader) other;
    if (urlsOf(first).isEmpty() && urlsOf(second).isEmpty()) {
      return first.getClass() == second.getClass() && isSame(first.getParent(), second.getParent());
    }
    URLClassLoader twin = twinOf(first);
    return twin != null && twin == Optional.ofNullable(twinOf(second)).orElse(second);
  }

  private static boolean hidesAnyClass(List<File> directories, Kept candidate) {
    for (File directory : directories) {
      if (candidate.roots.stream().anyMatch(root -> new File(directory, root).exists())) {
        for (Class<?> type : classesOf(candidate.loader)) {
          if (new File(directory, type.getName().replace('.', '/').concat(".class")).exists()) {
            return true;
          }
        }
      }
    }
    return false;
  }

  /** Frees the kept loaders for the next run, and drops those that have loaded a class of the sample's own. */
  static synchronized void endRun(int round) throws ReflectiveOperationException, IOException {
    for (Kept each : new ArrayList<>(kept)) {
      if (!each.isInUse) {
        continue;
      }
      each.isInUse = false;
      each.lastRound = round;
      if (!hasOnlyClassesOfItsJars(each)) {
        drop(each);
        continue;
      }
      URL[] urls = new URL[each.jars.size()];
      for (int i = 0; i < urls.length; i++) {
        urls[i] = each.jars.get(i).toURI().toURL();
        if (each.opened.size() == i) {
          each.opened.add(openIfPossible(each.jars.get(i)));
        }
      }
      // The run may have closed its class path, or added to it.
      Internals.set(ENTRIES, each.loader, ENTRIES.get(new URLClassLoader(urls, null)));
    }
  }

  private static JarFile openIfPossible(File jar) {
    try {
      return new JarFile(jar);
    } catch (IOException notAJar) {
      return null;
    }
  }

  private static boolean hasOnlyClassesOfItsJars(Kept each) throws ReflectiveOperationException {
    Set<File> added = new HashSet<>();
    urlsOf(each.loader).forEach(url -> added.add(fileOf(url)));
    added.removeAll(each.jars);
    List<Class<?>> classes = classesOf(each.loader);
    for (Class<?> type : classes.subList(each.checkedClasses, classes.size())) {
      String name = type.getName();
      each.roots.add(name.contains(".") ? name.substring(0, name.indexOf('.')) : name.concat(".class"));
      CodeSource source = type.getProtectionDomain().getCodeSource();
      File origin = source == null || source.getLocation() == null ? null : fileOf(source.getLocation());
      if (origin != null && (added.contains(origin) || isInScratch(origin) || origin.isDirectory())) {
        return false;
      }
    }
    each.checkedClasses = classes.size();
    return true;
  }

  static synchronized void finish(int lastRound) throws IOException {
    for (Kept each : new ArrayList<>(kept)) {
      if (each.lastRound != lastRound) {
        drop(each);
      }
    }
    scratch = null;
  }

  private static void drop(Kept each) throws IOException {
    kept.remove(each);
    for (JarFile jar : each.opened) {
      if (jar != null) {
        jar.close();
      }
    }
  }

  /** The classes of this name that the application's loader and the kept ones have loaded. */
  static synchronized Set<Class<?>> loadedClasses(String name) throws ReflectiveOperationException {
    Set<Class<?>> found = new HashSet<>();
    found.add((Class<?>) FIND_LOADED.invoke(ClassLoader.getSystemClassLoader(), name));
    found.add((Class<?>) FIND_LOADED.invoke(ClassLoader.getPlatformClassLoader(), name));
    found.add(Internals.optionalBootType(name));
    for (Kept each : kept) {
      found.add((Class<?>) FIND_LOADED.invoke(each.loader, name));
    }
    found.remove(null);
    return found;
  }

  private static boolean isInScratch(File file) {
    return file.getPath().startsWith(scratch);
  }

  /** Subclasses may override {@link URLClassLoader#getURLs}, so this asks the class path itself. */
  private static List<URL> urlsOf(URLClassLoader loader) throws ReflectiveOperationException {
    return Arrays.asList((URL[]) GET_URLS.invoke(ENTRIES.get(loader)));
  }

  /** Null for anything but a local file. */
  private static File fileOf(URL url) {
    if (url == null || !url.getProtocol().equals("file")) {
      return null;
    }
    try {
      return new File(url.toURI());
    } catch (URISyntaxException | IllegalArgumentException notEncoded) {
      return new File(url.getPath()).getAbsoluteFile();
    }
  }

  /** The classes that a loader has defined, oldest first. */
  @SuppressWarnings("unchecked")
  private static List<Class<?>> classesOf(ClassLoader loader) {
    Object classes;
    try {
      classes = hiddenField(loader, "classes", "Ljava/util/ArrayList;");
    } catch (RuntimeException | NoSuchFieldError olderJdk) {
      classes = hiddenField(loader, "classes", "Ljava/util/Vector;");
    }
    synchronized (classes) {
      return new ArrayList<>((Collection<Class<?>>) classes);
    }
  }

  /** It lost a parameter with the security manager. */
  private static Method findResourceMethod() throws ReflectiveOperationException {
    Class<?> entries = Internals.type("jdk.internal.loader.URLClassPath");
    try {
      return Internals.method(entries, "findResource", String.class);
    } catch (NoSuchMethodException olderJdk) {
      return Internals.method(entries, "findResource", String.class, boolean.class);
    }
  }

  /** Has every loader call {@link #find}. */
  private static native void rebind();

  /** Reflection does not show the fields of {@link ClassLoader}. */
  private static native Object hiddenField(Object loader, String name, String signature);
}
