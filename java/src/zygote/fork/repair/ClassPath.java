package zygote.fork.repair;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/** The class path of the application's loader, to which each run may add entries. */
public final class ClassPath {
  /** What the launcher gives a template whose runs bring every entry. */
  private static final String NO_ENTRIES = "/dev/null/none";

  public static final Object ENTRIES;

  private static final Method ADD_FILE;
  private static final Method URL_OF_OPENED;

  private static final Collection<Object> ALL;
  private static final Collection<Object> OPENED;
  private static final Map<Object, Object> OPENED_BY_URL;

  /** The entries that wait to be opened. Since JDK 27 it has only those that manifests have added. */
  private static final Collection<Object> WAITING;

  /** Since JDK 27, the index in {@link #ALL} of the next entry to open. Null before that. */
  private static final Field NEXT;

  /** Holding on to jars that the template has opened spares each run reading their directories. */
  private static final List<Object> openedByTemplate = new ArrayList<>();

  static {
    try {
      ClassLoader loader = ClassLoader.getSystemClassLoader();
      ENTRIES = Internals.field(Internals.type("jdk.internal.loader.BuiltinClassLoader"), "ucp").get(loader);
      ADD_FILE = Internals.method(ENTRIES.getClass(), "addFile", String.class);
      URL_OF_OPENED = Internals.method(Internals.type("jdk.internal.loader.URLClassPath$Loader"), "getBaseURL");
      boolean hasIndex = Runtime.version().feature() >= 27;
      ALL = part(hasIndex ? "searchPath" : "path");
      WAITING = part(hasIndex ? "manifestClassPath" : "unopenedUrls");
      NEXT = hasIndex ? Internals.field(ENTRIES.getClass(), "nextURL") : null;
      OPENED = part("loaders");
      OPENED_BY_URL = part("lmap");
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private ClassPath() {}

  /** Takes the placeholder out, so that the loader lists only what a run adds. */
  public static void prepare() throws ReflectiveOperationException {
    if (NO_ENTRIES.equals(System.getProperty("java.class.path"))) {
      truncate(0);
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
  public static Internals.Step appendForNow(String entry) throws ReflectiveOperationException {
    prepare();
    Internals.Step undo = mark();
    append(entry);
    return undo;
  }

  static void append(String entry) throws ReflectiveOperationException {
    ADD_FILE.invoke(ENTRIES, entry);
  }

  /** Returns a step that takes out the entries that are appended from now on. */
  static Internals.Step mark() {
    int before = ALL.size();
    return () -> truncate(before);
  }

  /** The loader remembers which modules have a resource, and a module may be a folder that is edited. */
  public static void forgetModuleResources() throws ReflectiveOperationException {
    Internals.field(Internals.type("jdk.internal.loader.BuiltinClassLoader"), "resourceCache")
        .set(ClassLoader.getSystemClassLoader(), null);
  }

  private static void truncate(int length) throws ReflectiveOperationException {
    for (Object removed : new ArrayList<>(ALL).subList(length, ALL.size())) {
      ALL.remove(removed);
      WAITING.remove(removed);
      for (Object opened : new ArrayList<>(OPENED)) {
        if (URL_OF_OPENED.invoke(opened).toString().equals(removed.toString())) {
          OPENED.remove(opened);
          OPENED_BY_URL.values().remove(opened);
        }
      }
    }
    if (NEXT != null) {
      NEXT.setInt(ENTRIES, Math.min(NEXT.getInt(ENTRIES), ALL.size()));
    }
  }

  /** Makes the loader forget all that it knows of its entries, so that it finds each as it is now. */
  static void reopen() throws ReflectiveOperationException {
    openedByTemplate.addAll(OPENED);
    ALL.clear();
    WAITING.clear();
    OPENED.clear();
    OPENED_BY_URL.clear();
    if (NEXT != null) {
      NEXT.setInt(ENTRIES, 0);
    }
    for (String entry : System.getProperty("java.class.path").split(":", -1)) {
      ADD_FILE.invoke(ENTRIES, entry);
    }
  }

  @SuppressWarnings("unchecked")
  private static <T> T part(String field) throws ReflectiveOperationException {
    return (T) Internals.field(ENTRIES.getClass(), field).get(ENTRIES);
  }
}
