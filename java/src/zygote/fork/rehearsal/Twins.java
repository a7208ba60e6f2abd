package zygote.fork.rehearsal;

import java.io.File;
import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.net.URISyntaxException;
import java.net.URL;
import java.net.URLClassLoader;
import java.security.CodeSource;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.jar.JarFile;
import zygote.fork.Internals;
import zygote.fork.repair.ClassPath;

/**
 * Keeps the class loaders that rehearsed runs create, so that their warm classes are not thrown away.
 *
 * <p>A new {@link URLClassLoader} of the same class, with the same jars and {@link Relatives} as a kept one,
 * answers with the classes of that twin. The twin in turn takes on the new loader's class path and
 * fields, so it sees directories, settings, later additions and closing just as the new loader would.
 *
 * <p>That is right only for a loader that defines its classes as its jars have them. So a recipe names the classes of
 * the loaders that get twins. {@link Aliases} hides that the twin is another object.
 */
public final class Twins {
  private static final int MOST_KEPT = 256;

  /** A loader with fewer costs a run little. Most such loaders only search the project's dependencies for files. */
  private static final int FEWEST_CLASSES_OF_PLUG_IN = 20;

  private static final Field ENTRIES;
  private static final Field LOCKS;
  private static final List<Field> ASSERTION_SETTINGS = new ArrayList<>();
  private static final Field CLASSES;
  private static final Method GET_URLS;
  private static final Method FIND_LOADED;
  private static final Method FIND_RESOURCE;

  private static final List<Kept> kept = new ArrayList<>();

  /** The JDK makes a loader of the first class whenever a compiler opens the modules of a JDK by its path. */
  private static final List<String> plainLoaders =
      new ArrayList<>(List.of("jdk.internal.jrtfs.JrtFileSystemProvider$JrtFsLoader"));

  /** For each loader that has been asked for a class, its twin if it has one. */
  private static final Map<ClassLoader, Optional<URLClassLoader>> twins = new WeakHashMap<>();

  /** This run's loaders that have only jars and no twin, each with a hash of its jars. */
  private static final Map<ClassLoader, Integer> cold = new WeakHashMap<>();

  /** The jars of each rehearsed loader that had other classes too, and so could not be kept. */
  private static final Set<List<File>> dropped = new HashSet<>();

  /** The class that this thread is asking a twin for. The twin's code may ask the new loader in turn. */
  private static final ThreadLocal<String> delegated = new ThreadLocal<>();

  /** Null once the rehearsal is over. No loader is kept from then on. */
  private static String scratch;

  private static int checkedApplicationClasses;

  static {
    try {
      ENTRIES = Internals.field(URLClassLoader.class, "ucp");
      LOCKS = Internals.field(ClassLoader.class, "parallelLockMap");
      for (String scope : List.of("default", "package", "class")) {
        ASSERTION_SETTINGS.add(Internals.field(ClassLoader.class, scope + "AssertionStatus"));
      }
      CLASSES = Internals.field(ClassLoader.class, "classes");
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
    final List<Object> relatives;

    /** The jars, and those that their manifests have added and that it has classes from. */
    final Set<File> sources = new HashSet<>();

    /** While a jar is open, the JDK shares its index with everyone who opens it again. */
    final List<JarFile> opened = new ArrayList<>();

    /**
     * The class files that it was asked for, by their first parts, such as {@code org}. The VM also remembers
     * that a class was missing.
     */
    final Map<String, Set<String>> askedFor = new HashMap<>();

    /** Two loaders of one run must not share static fields, so each twin serves one. */
    boolean isInUse = true;

    int lastRound;
    int checkedClasses;

    Kept(URLClassLoader loader, List<File> jars, List<Object> relatives) {
      this.loader = loader;
      this.jars = jars;
      this.relatives = relatives;
      jars.forEach(this::addSource);
    }

    void addSource(File jar) {
      if (sources.add(jar)) {
        HeldJars.hold(jar.getPath());
      }
    }

    void noteRequest(String name) {
      String file = name.replace('.', '/').concat(".class");
      if (!file.startsWith("java/")) {
        askedFor.computeIfAbsent(file.split("/", 2)[0], root -> new HashSet<>()).add(file);
      }
    }

    /** A run may replace a jar before it loads it. */
    boolean isCurrent() {
      for (File jar : sources) {
        if (!HeldJars.isUnchanged(jar.getPath())) {
          return false;
        }
      }
      return true;
    }
  }

  static void start(String scratchDirectory, String[] plainLoaderClasses) throws ReflectiveOperationException {
    scratch = scratchDirectory;
    plainLoaders.addAll(List.of(plainLoaderClasses));
    Aliases.start();
    rebind();
  }

  /** Called when a loader finds that it has not loaded this class. */
  static Class<?> find(URLClassLoader loader, String name) throws ReflectiveOperationException {
    URLClassLoader twin = twinOf(loader);
    if (scratch != null) {
      noteRequest(twin == null ? loader : twin, name);
    }
    if (twin == null) {
      reportIfCostly(loader);
      return null;
    }
    Class<?> loaded = (Class<?>) FIND_LOADED.invoke(twin, name);
    String outer = delegated.get();
    if (loaded != null || name.equals(outer)) {
      return loaded;
    }
    // The VM asks the twin for classes too, so only the twin's lock keeps two threads from defining the same one.
    delegated.set(name);
    try {
      return hasClassFile(ENTRIES.get(loader), name) ? twin.loadClass(name) : null;
    } catch (ClassNotFoundException unreadable) {
      return null;
    } finally {
      delegated.set(outer);
    }
  }

  private static synchronized void reportIfCostly(URLClassLoader loader) throws IllegalAccessException {
    if (cold.containsKey(loader) && ((Collection<?>) CLASSES.get(loader)).size() >= FEWEST_CLASSES_OF_PLUG_IN) {
      noteCold(cold.remove(loader));
    }
  }

  private static synchronized void noteRequest(URLClassLoader loader, String name) {
    for (Kept each : kept) {
      if (each.loader == loader) {
        each.noteRequest(name);
      }
    }
  }

  /** {@link URLClassLoader#findClass} is redefined to define its class in the loader that this returns. */
  public static synchronized URLClassLoader definer(URLClassLoader loader) {
    return twins.getOrDefault(loader, Optional.empty()).orElse(loader);
  }

  /** The methods that switch assertions or load native libraries are redefined to use the loader that this returns. */
  public static ClassLoader definer(ClassLoader loader) {
    return loader instanceof URLClassLoader ? definer((URLClassLoader) loader) : loader;
  }

  /** Whether later runs can reach the classes of this loader. */
  static synchronized boolean outlivesRun(ClassLoader loader) {
    ClassLoader application = ClassLoader.getSystemClassLoader();
    return loader == null || loader == application || loader == application.getParent()
        || kept.stream().anyMatch(each -> each.loader == loader);
  }

  static synchronized URLClassLoader twinOf(URLClassLoader loader) throws ReflectiveOperationException {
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
    if (jars.isEmpty() || !plainLoaders.contains(loader.getClass().getName()) || !classesOf(loader).isEmpty()) {
      return null;
    }
    List<Object> relatives = Relatives.of(loader);
    for (Kept candidate : new ArrayList<>(kept)) {
      if (!candidate.isInUse && candidate.jars.equals(jars) && candidate.relatives.equals(relatives)
          && !hidesAnyClass(directories, candidate) && candidate.isCurrent()) {
        candidate.isInUse = true;
        takeOn(loader, candidate.loader);
        Aliases.join(loader, candidate.loader);
        if (scratch == null) {
          noteLoader(jars.get(0).getPath(), true, false);
        }
        return candidate.loader;
      }
    }
    if (scratch != null && kept.size() < MOST_KEPT && jars.stream().noneMatch(Twins::isInScratch)) {
      kept.add(new Kept(loader, jars, relatives));
    } else if (scratch == null && directories.isEmpty()) {
      // A loader with a directory has the project's own class path, and so is no plug-in's.
      cold.put(loader, jars.hashCode());
      noteLoader(jars.get(0).getPath(), false, dropped.contains(jars));
    }
    return null;
  }

  /** The twin's own fields are an earlier run's. Those that name other loaders lead to equal ones, and stay. */
  private static void takeOn(URLClassLoader loader, URLClassLoader twin) throws ReflectiveOperationException {
    List<Field> fields = ownFields(loader);
    fields.removeIf(field -> ClassLoader.class.isAssignableFrom(field.getType()));
    fields.addAll(List.of(ENTRIES, LOCKS));
    fields.addAll(ASSERTION_SETTINGS);
    Internals.copy(fields, loader, twin);
  }

  /** Those that subclasses of {@link URLClassLoader} declare. */
  static List<Field> ownFields(URLClassLoader loader) {
    List<Field> fields = new ArrayList<>();
    for (Class<?> type = loader.getClass(); type != URLClassLoader.class; type = type.getSuperclass()) {
      fields.addAll(Internals.fields(type, false));
    }
    return fields;
  }

  private static boolean hidesAnyClass(List<File> directories, Kept candidate) {
    for (File directory : directories) {
      for (Map.Entry<String, Set<String>> root : candidate.askedFor.entrySet()) {
        if (new File(directory, root.getKey()).exists()
            && root.getValue().stream().anyMatch(file -> new File(directory, file).exists())) {
          return true;
        }
      }
    }
    return false;
  }

  /** Frees the kept loaders for the next run, and drops those that have loaded a class of the sample's own. */
  static synchronized void endRun(int round) throws ReflectiveOperationException, IOException {
    Aliases.endRun();
    for (Kept each : new ArrayList<>(kept)) {
      if (!each.isInUse) {
        continue;
      }
      each.isInUse = false;
      each.lastRound = round;
      Set<File> added = new HashSet<>();
      urlsOf(each.loader).forEach(url -> added.add(fileOf(url)));
      added.removeAll(each.jars);
      URL[] urls = new URL[each.jars.size()];
      for (int i = 0; i < urls.length; i++) {
        urls[i] = each.jars.get(i).toURI().toURL();
        if (each.opened.size() == i) {
          each.opened.add(openIfPossible(each.jars.get(i)));
        }
      }
      // The run may have closed its class path, or added to it.
      Internals.set(ENTRIES, each.loader, ENTRIES.get(new URLClassLoader(urls, null)));
      if (!hasOnlyClassesOfItsJars(each, added)) {
        dropped.add(each.jars);
        drop(each);
      }
    }
  }

  private static JarFile openIfPossible(File jar) {
    try {
      return new JarFile(jar);
    } catch (IOException notAJar) {
      return null;
    }
  }

  private static boolean hasOnlyClassesOfItsJars(Kept each, Set<File> added) throws ReflectiveOperationException {
    List<Class<?>> classes = classesOf(each.loader);
    for (Class<?> type : classes.subList(each.checkedClasses, classes.size())) {
      String name = type.getName();
      each.noteRequest(name);
      CodeSource source = type.getProtectionDomain().getCodeSource();
      File origin = source == null || source.getLocation() == null ? null : fileOf(source.getLocation());
      if (origin != null && (added.contains(origin) || isInScratch(origin) || origin.isDirectory())) {
        return false;
      }
      if (isGenerated(type, ENTRIES.get(each.loader)) && !isInJarOfRelative(each.loader, name)) {
        return false;
      }
      if (origin != null) {
        each.addSource(origin);
      }
    }
    each.checkedClasses = classes.size();
    return true;
  }

  /**
   * A plug-in that isolates a library often defines its adapter classes again in the library's loader. Those are as
   * fixed as the loader's own, since a twin is used only with the same relatives.
   */
  private static boolean isInJarOfRelative(URLClassLoader loader, String name) throws ReflectiveOperationException {
    for (Field field : ownFields(loader)) {
      if (ClassLoader.class.isAssignableFrom(field.getType()) && field.get(loader) instanceof URLClassLoader) {
        URLClassLoader relative = definer((URLClassLoader) field.get(loader));
        if (outlivesRun(relative) && hasClassFile(ENTRIES.get(relative), name)) {
          return true;
        }
      }
    }
    return false;
  }

  /** The next run would find such a class under its name, where a new JVM lets it define its own. */
  private static boolean isGenerated(Class<?> type, Object entries) throws ReflectiveOperationException {
    return !type.getModule().isNamed() && type.getSuperclass() != Proxy.class && !hasClassFile(entries, type.getName());
  }

  private static boolean hasClassFile(Object entries, String name) throws ReflectiveOperationException {
    String file = name.replace('.', '/').concat(".class");
    Object[] arguments = FIND_RESOURCE.getParameterCount() == 1 ? new Object[] {file} : new Object[] {file, false};
    return FIND_RESOURCE.invoke(entries, arguments) != null;
  }

  /** The application's loader cannot be dropped, so a run that generates a class in it fails. */
  static void checkApplicationLoader() throws ReflectiveOperationException {
    List<Class<?>> classes = classesOf(ClassLoader.getSystemClassLoader());
    for (Class<?> type : classes.subList(checkedApplicationClasses, classes.size())) {
      if (isGenerated(type, ClassPath.ENTRIES)) {
        throw new IllegalStateException("the program generates the class " + type.getName() + " beside its own");
      }
    }
    checkedApplicationClasses = classes.size();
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

  private static boolean isInScratch(File file) {
    return file.getPath().startsWith(scratch);
  }

  /** Subclasses may override {@link URLClassLoader#getURLs}, so this asks the class path itself. */
  static List<URL> urlsOf(URLClassLoader loader) throws ReflectiveOperationException {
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
  private static List<Class<?>> classesOf(ClassLoader loader) throws IllegalAccessException {
    Object classes = CLASSES.get(loader);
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

  /** Tells the zygote of a loader that another rehearsal might warm. */
  private static native void noteCold(int hash);

  /** Tells {@code --explain} which plug-ins the run has used. */
  private static native void noteLoader(String firstJar, boolean hasTwin, boolean wasDropped);
}
