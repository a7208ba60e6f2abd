package zygote.fork.rehearsal;

import java.lang.reflect.Array;
import java.lang.reflect.Field;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import zygote.fork.Internals;
import zygote.fork.repair.Directory;

/**
 * The static fields that a recipe has cleared, restored or relocated after each run. A field that
 * this version of the program lacks is skipped, and the check shows whether that mattered.
 */
final class StaticFields {
  /** The JDK's XML parser remembers the working directory, and looks it up again if these are null. */
  private static final String[] JDK_CACHES = {
    "com.sun.org.apache.xerces.internal.impl.XMLEntityManager.gUserDir",
    "com.sun.org.apache.xerces.internal.impl.XMLEntityManager.gUserDirURI",
  };

  private final Set<Field> caches = new HashSet<>();
  private final String[] toRelocate;
  private final String[] toClear;
  private final String[] toRestore;
  private List<Internals.Step> restorers;

  StaticFields(String[] toClear, String[] toRestore, String[] toRelocate) {
    this.toRelocate = toRelocate;
    this.toClear = toClear;
    this.toRestore = toRestore;
  }

  /** Only the first call counts. */
  void save() throws ReflectiveOperationException {
    if (restorers == null) {
      restorers = new ArrayList<>();
      for (Field field : find(toRestore)) {
        restorers.add(restorer(field));
      }
    }
  }

  void reset() throws ReflectiveOperationException {
    for (String[] names : List.of(JDK_CACHES, toClear)) {
      for (Field field : find(names)) {
        clear(field);
      }
    }
    for (Field field : caches) {
      ((Map<?, ?>) field.get(null)).clear();
    }
    for (Field field : find(toRelocate)) {
      relocate(field.get(null));
    }
    for (Internals.Step restorer : restorers) {
      restorer.run();
    }
  }

  /** Empties this map now and after each run. Returns false if that was asked for before. */
  boolean keepEmpty(Field map) throws IllegalAccessException {
    ((Map<?, ?>) map.get(null)).clear();
    return caches.add(map);
  }

  private static void relocate(Object value) throws ReflectiveOperationException {
    if (value != null && !Directory.takeAlong(value)) {
      for (Field field : Internals.fields(value.getClass(), false)) {
        Directory.takeAlong(field.get(value));
      }
    }
  }

  /** Those of classes that are initialized, in the application's loader and in the kept ones. */
  private static List<Field> find(String[] names) throws ReflectiveOperationException {
    List<Field> fields = new ArrayList<>();
    for (String name : names) {
      int dot = name.lastIndexOf('.');
      for (Class<?> type : Twins.loadedClasses(name.substring(0, Math.max(dot, 0)))) {
        for (Field field : Internals.isInitialized(type) ? Internals.fields(type, true) : List.<Field>of()) {
          if (field.getName().equals(name.substring(dot + 1))) {
            fields.add(field);
          }
        }
      }
    }
    return fields;
  }

  private static boolean isFinal(Field field) {
    return java.lang.reflect.Modifier.isFinal(field.getModifiers());
  }

  /** A final field cannot change, because compiled code has its value, so what it refers to is emptied. */
  private static void clear(Field field) throws IllegalAccessException {
    Object value = field.get(null);
    if (!isFinal(field)) {
      field.set(null, Array.get(Array.newInstance(field.getType(), 1), 0));
    } else if (value instanceof Map) {
      ((Map<?, ?>) value).clear();
    } else if (value instanceof Collection) {
      ((Collection<?>) value).clear();
    } else if (value instanceof AtomicReference) {
      ((AtomicReference<?>) value).set(null);
    } else if (value instanceof AtomicBoolean) {
      ((AtomicBoolean) value).set(false);
    } else if (value instanceof AtomicInteger) {
      ((AtomicInteger) value).set(0);
    } else if (value instanceof AtomicLong) {
      ((AtomicLong) value).set(0);
    } else if (value instanceof ThreadLocal) {
      ((ThreadLocal<?>) value).remove();
    } else {
      throw new IllegalArgumentException("the recipe cannot clear the final field " + field);
    }
  }

  private static Internals.Step restorer(Field field) throws IllegalAccessException {
    Object value = field.get(null);
    Internals.Step content = contentRestorer(value);
    return () -> {
      if (!isFinal(field)) {
        field.set(null, value);
      }
      content.run();
    };
  }

  @SuppressWarnings("unchecked")
  private static Internals.Step contentRestorer(Object value) {
    if (value instanceof Map) {
      Map<Object, Object> map = (Map<Object, Object>) value;
      Map<Object, Object> saved = new LinkedHashMap<>(map);
      return () -> {
        if (!map.equals(saved)) {
          map.clear();
          map.putAll(saved);
        }
      };
    } else if (value instanceof Collection) {
      Collection<Object> collection = (Collection<Object>) value;
      List<Object> saved = new ArrayList<>(collection);
      return () -> {
        if (!new ArrayList<>(collection).equals(saved)) {
          collection.clear();
          collection.addAll(saved);
        }
      };
    } else if (value instanceof AtomicReference) {
      Object saved = ((AtomicReference<?>) value).get();
      return () -> ((AtomicReference<Object>) value).set(saved);
    } else if (value instanceof AtomicInteger) {
      int saved = ((AtomicInteger) value).get();
      return () -> ((AtomicInteger) value).set(saved);
    } else if (value instanceof AtomicLong) {
      long saved = ((AtomicLong) value).get();
      return () -> ((AtomicLong) value).set(saved);
    }
    return () -> {};
  }
}
