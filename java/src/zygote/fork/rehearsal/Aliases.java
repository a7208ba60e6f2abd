package zygote.fork.rehearsal;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.Collection;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import jdk.internal.misc.Unsafe;
import zygote.fork.Internals;

/**
 * Makes a run's new loader and its {@linkplain Twins twin} one loader, so that the program never meets the twin.
 *
 * <p>The new loader gets the twin's record in the VM. So whatever is defined in either ends up beside the same classes,
 * in the same packages. And the twin's classes name the new loader as theirs.
 */
public final class Aliases {
  private static final Unsafe UNSAFE = Unsafe.getUnsafe();

  /** What a loader knows of the classes that it has defined. Not every JDK has the last. */
  private static final List<String> SHARED_NAMES = List.of("unnamedModule", "packages", "classLoaderValueMap", "libraries");

  private static final List<Field> shared = new ArrayList<>();
  private static Field classes;
  private static Method createValueMap;
  private static long recordOffset;

  /**
   * This run's loader for each twin in use. The key is the unnamed module, which a twin shares with the loaders of
   * all runs, since a proxy's module names the loader of the run that made it. The map is replaced, and never changed.
   */
  private static volatile Map<Module, ClassLoader> current = Map.of();

  private Aliases() {}

  static void start() throws ReflectiveOperationException {
    for (String name : SHARED_NAMES) {
      Field field = Internals.optionalField(ClassLoader.class, name);
      if (field != null) {
        shared.add(field);
      }
    }
    classes = Internals.field(ClassLoader.class, "classes");
    createValueMap = Internals.method(ClassLoader.class, "createOrGetClassLoaderValueMap");
    recordOffset = findRecordOffset();
  }

  /** The VM adds a field for the record to every loader, and fills it when it first asks that loader for a class. */
  private static long findRecordOffset() throws ReflectiveOperationException {
    long end = 0;
    for (Field field : Internals.fields(URLClassLoader.class, false)) {
      end = Math.max(end, UNSAFE.objectFieldOffset(field));
    }
    ClassLoader unused = emptyLoader();
    ClassLoader used = emptyLoader();
    Class.forName("java.lang.Object", false, used);
    List<Long> filled = new ArrayList<>();
    for (long offset = Long.BYTES; offset + Long.BYTES <= end; offset += Long.BYTES) {
      if (UNSAFE.getLong(unused, offset) == 0 && UNSAFE.getLong(used, offset) != 0) {
        filled.add(offset);
      }
    }
    if (filled.size() != 1) {
      throw new NoSuchFieldException(Internals.LACKS + "a known place for the VM's record of a class loader");
    }
    return filled.get(0);
  }

  private static ClassLoader emptyLoader() {
    return new URLClassLoader(new URL[0], null);
  }

  /** The new loader must not have defined a class yet. */
  @SuppressWarnings("unchecked")
  static synchronized void join(ClassLoader loader, ClassLoader twin) throws ReflectiveOperationException {
    long own = UNSAFE.getLong(loader, recordOffset);
    long twins = UNSAFE.getLong(twin, recordOffset);
    if (twins == 0) {
      return;
    }
    if (own != 0) {
      // The collector reaches a record only through a loader, and must reach this one for as long as its owner lives.
      ClassLoader keeper = emptyLoader();
      UNSAFE.putLong(keeper, recordOffset, own);
      ((Collection<Object>) classes.get(loader)).add(keeper);
    }
    createValueMap.invoke(twin);
    Internals.copy(shared, twin, loader);
    UNSAFE.putLong(loader, recordOffset, twins);
    Map<Module, ClassLoader> more = new IdentityHashMap<>(current);
    more.put(twin.getUnnamedModule(), loader);
    current = more;
  }

  static synchronized void endRun() {
    current = Map.of();
  }

  /** Classes, modules and protection domains are redefined to answer with this when they are asked for their loader. */
  public static ClassLoader visible(ClassLoader definer) {
    ClassLoader alias = definer instanceof URLClassLoader ? current.get(definer.getUnnamedModule()) : null;
    return alias == null ? definer : alias;
  }
}
