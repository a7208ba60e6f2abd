package zygote.fork.reset;

import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.lang.ref.SoftReference;
import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.Member;
import java.lang.reflect.Proxy;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Deque;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import zygote.fork.Internals;
import zygote.fork.Threads;

/**
 * Searches the JDK for objects that an earlier run made of classes that are reset. A later run could meet them,
 * and they would not fit its static fields. What the JDK holds only softly is a cache, and is dropped.
 * So is a cached class of a loader that no run uses again, which would keep that loader and its open jars.
 */
public final class StaleObjects {
  /** How an object was reached. The field is null for an element of an array. */
  private static final class Link {
    final Link previous;
    final Field field;
    final Object object;

    Link(Link previous, Field field, Object object) {
      this.previous = previous;
      this.field = field;
      this.object = object;
    }
  }

  private final Set<Object> reached = Collections.newSetFromMap(new IdentityHashMap<>());
  private final Deque<Link> unvisited = new ArrayDeque<>();
  private final Map<Class<?>, List<Field>> instanceFields = new HashMap<>();
  private final Field referent = Internals.field(Reference.class, "referent");
  private final Predicate<ClassLoader> outlivesRun;

  private StaleObjects(Predicate<ClassLoader> outlivesRun) throws NoSuchFieldException {
    this.outlivesRun = outlivesRun;
  }

  /** Returns the class of such an object and the fields that lead to it, on two lines, or null. */
  public static String find(Predicate<ClassLoader> outlivesRun) throws ReflectiveOperationException {
    // A search reaches each object by only one of the ways that lead to it, so it is repeated.
    for (boolean hasDropped = true; hasDropped; ) {
      hasDropped = false;
      for (Link stale : new StaleObjects(outlivesRun).run()) {
        if (dropFromCache(stale)) {
          hasDropped = true;
        } else if (namedClass(stale.object) == null) {
          return stale.object.getClass().getName() + "\n" + describe(stale);
        }
      }
    }
    return null;
  }

  private List<Link> run() throws ReflectiveOperationException {
    for (Thread thread : Threads.all()) {
      reach(null, null, thread);
    }
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      if (isJdk(type) && !Classes.isReset(type) && Internals.isInitialized(type)) {
        for (Field field : referenceFields(type, true)) {
          reach(null, field, field.get(null));
        }
      }
    }
    List<Link> found = new ArrayList<>();
    for (Link link = unvisited.poll(); link != null; link = unvisited.poll()) {
      Object object = link.object;
      if (namedClass(object) != null) {
        if (!outlivesRun.test(namedClass(object).getClassLoader())) {
          found.add(link);
        }
      } else if (isHarmless(object)) {
        continue;
      } else if (object instanceof Object[]) {
        for (Object element : (Object[]) object) {
          reach(link, null, element);
        }
      } else if (JdkFields.isStale(link.field, object)) {
        found.add(link);
      } else if (isJdk(object.getClass()) || object instanceof Proxy || isLaunchersLambda(object.getClass())) {
        visitFields(link);
      } else if (Classes.isReset(object.getClass()) || object.getClass().isSynthetic()) {
        found.add(link);
      }
    }
    return found;
  }

  /** No run can reach what a cleaner holds, and a loader that later runs use has been seen to already. */
  private boolean isHarmless(Object object) {
    return object instanceof Cleaner.Cleanable || (object instanceof ClassLoader && outlivesRun.test((ClassLoader) object));
  }

  /** The class that an object is, or is a member of. Null for any other object. */
  private static Class<?> namedClass(Object object) {
    if (object instanceof AccessibleObject && object instanceof Member) {
      return ((Member) object).getDeclaringClass();
    }
    return object instanceof Class ? (Class<?>) object : null;
  }

  private static boolean isJdk(Class<?> type) {
    ClassLoader loader = type.getClassLoader();
    boolean isLibrary = loader == null || loader == ClassLoader.getPlatformClassLoader();
    return type.getModule().getLayer() == ModuleLayer.boot() && (isLibrary || !Classes.isReset(type));
  }

  private static boolean isLaunchersLambda(Class<?> type) {
    return type.isSynthetic() && type.getClassLoader() == null;
  }

  private void visitFields(Link link) throws IllegalAccessException {
    if (link.object instanceof SoftReference) {
      reach(link, referent, referent.get(link.object));
    }
    for (Class<?> type = link.object.getClass(); type != null && type != Reference.class; type = type.getSuperclass()) {
      for (Field field : instanceFields.computeIfAbsent(type, same -> referenceFields(same, false))) {
        reach(link, field, field.get(link.object));
      }
    }
  }

  private void reach(Link previous, Field field, Object object) {
    if (object != null && !(object instanceof String) && reached.add(object)) {
      unvisited.add(new Link(previous, field, object));
    }
  }

  private static List<Field> referenceFields(Class<?> type, boolean statics) {
    try {
      List<Field> fields = Internals.fields(type, statics);
      fields.removeIf(field -> field.getType().isPrimitive());
      return fields;
    } catch (LinkageError typeOfAFieldIsMissing) {
      return List.of();
    }
  }

  private static boolean dropFromCache(Link stale) {
    for (Link link = stale; link.previous != null; link = link.previous) {
      if (link.field != null && link.field.getDeclaringClass() == Reference.class) {
        ((Reference<?>) link.previous.object).enqueue();
        return true;
      }
    }
    return false;
  }

  private static String describe(Link stale) {
    Deque<String> names = new ArrayDeque<>();
    for (Link link = stale; link != null; link = link.previous) {
      String owner = link.field == null ? null : link.field.getDeclaringClass().getName();
      // The insides of the JDK's collections would hide the fields that matter.
      if (owner != null && (link.previous == null || !owner.matches("java\\.util\\.(concurrent\\.)?[^.]*"))) {
        names.addFirst(owner + "." + link.field.getName());
      } else if (link.previous == null && link.object instanceof Thread) {
        names.addFirst("the thread " + ((Thread) link.object).getName());
      }
    }
    return String.join(", ", names);
  }
}
