package zygote.fork.rehearsal;

import java.lang.reflect.Field;
import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.Collection;
import java.util.ConcurrentModificationException;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/**
 * Describes the other loaders that a loader can get classes from.
 *
 * <p>A twin's classes stay linked to the classes that its relatives gave it. So it can stand in only for a loader with
 * an equal description. Relatives are the parent, the loaders in its fields, and those in the entries of its
 * collections, such as the imports of a Maven plug-in.
 */
final class Relatives {
  private final List<Object> description = new ArrayList<>();

  /** Each loader that has been described, with its place in the description. Loaders can import from each other. */
  private final Map<ClassLoader, Integer> seen = new IdentityHashMap<>();

  private Relatives() {}

  static List<Object> of(URLClassLoader loader) throws ReflectiveOperationException {
    Relatives relatives = new Relatives();
    try {
      relatives.addAllOf(loader);
    } catch (ConcurrentModificationException stillBeingSetUp) {
      // This equals no other description.
      relatives.description.add(new Object());
    }
    return relatives.description;
  }

  private void addAllOf(URLClassLoader loader) throws ReflectiveOperationException {
    seen.put(loader, description.size());
    description.add(loader.getClass());
    add(loader.getParent());
    for (Field field : Twins.ownFields(loader)) {
      Object value = field.get(loader);
      if (holdsLoader(field)) {
        add((ClassLoader) value);
      } else if (value instanceof Collection && value.getClass().getClassLoader() == null) {
        for (Object entry : ((Collection<?>) value).toArray()) {
          addEntry(entry);
        }
      }
    }
  }

  /** The strings beside a loader may say which packages it is asked for. */
  private void addEntry(Object entry) throws ReflectiveOperationException {
    if (entry instanceof ClassLoader) {
      add((ClassLoader) entry);
    } else if (entry != null && entry.getClass().getClassLoader() != null) {
      List<Field> fields = Internals.fields(entry.getClass(), false);
      if (fields.stream().anyMatch(Relatives::holdsLoader)) {
        for (Field field : fields) {
          if (holdsLoader(field)) {
            add((ClassLoader) field.get(entry));
          } else if (field.getType() == String.class) {
            description.add(field.get(entry));
          }
        }
      }
    }
  }

  /** A loader without a class path only passes requests on, so it is described by its own relatives. */
  private void add(ClassLoader relative) throws ReflectiveOperationException {
    if (!(relative instanceof URLClassLoader)) {
      description.add(relative);
    } else if (seen.containsKey(relative)) {
      description.add(seen.get(relative));
    } else if (Twins.urlsOf((URLClassLoader) relative).isEmpty()) {
      addAllOf((URLClassLoader) relative);
    } else {
      seen.put(relative, description.size());
      URLClassLoader twin = Twins.twinOf((URLClassLoader) relative);
      description.add(twin == null ? relative : twin);
    }
  }

  private static boolean holdsLoader(Field field) {
    return ClassLoader.class.isAssignableFrom(field.getType());
  }
}
