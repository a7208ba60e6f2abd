package zygote.fork.rehearsal;

import java.lang.ref.Reference;
import java.lang.ref.SoftReference;
import java.lang.reflect.Field;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import java.util.function.Predicate;
import zygote.fork.Internals;

/**
 * Finds the fields through which an object is reachable. The search loads the types of all fields,
 * so it is only used once a leftover has been found.
 */
final class Holders {
  private static final int MOST_SHOWN = 8;

  /** How an object was reached. The field is null for an element of an array. */
  private static final class Link {
    final Link previous;
    final Field field;

    Link(Link previous, Field field) {
      this.previous = previous;
      this.field = field;
    }
  }

  private final Map<Object, Link> reached = new IdentityHashMap<>();
  private final Deque<Object> unvisited = new ArrayDeque<>();
  private final Map<Class<?>, List<Field>> instanceFields = new HashMap<>();

  private Holders() {}

  /** The shortest way from a static field or a thread. It is empty if reflection finds none. */
  static List<Field> fieldsLeadingTo(Object wanted) throws ReflectiveOperationException {
    Holders search = new Holders();
    search.reachRoots();
    Deque<Field> fields = new ArrayDeque<>();
    for (Link link = search.reached.get(search.find(object -> object == wanted)); link != null; link = link.previous) {
      // The insides of the JDK's collections would hide the fields that matter.
      if (link.field != null && (link.previous == null || !isInsideCollection(link.field))) {
        fields.addFirst(link.field);
      }
    }
    return new ArrayList<>(fields);
  }

  static boolean leadsTo(Object start, Predicate<Object> isWanted) throws IllegalAccessException {
    Holders search = new Holders();
    search.reach(start, null, null);
    return search.find(isWanted) != null;
  }

  /** Returns words such as {@code " (through a.Main.cache, a.Entry.name)"}, or none. */
  static String describe(List<Field> fields) {
    StringJoiner names = new StringJoiner(", ", " (through ", ")").setEmptyValue("");
    fields.stream().limit(MOST_SHOWN).forEach(field -> names.add(nameOf(field)));
    return names.toString();
  }

  static String nameOf(Field field) {
    return field.getDeclaringClass().getName() + "." + field.getName();
  }

  private static boolean isInsideCollection(Field field) {
    return field.getDeclaringClass().getName().matches("java\\.util\\.(concurrent\\.)?[^.]*");
  }

  private void reachRoots() throws ReflectiveOperationException {
    for (Thread thread : Thread.getAllStackTraces().keySet()) {
      reach(thread, null, null);
    }
    for (Object type : Internals.instances(Class.class)) {
      if (Internals.isInitialized((Class<?>) type)) {
        for (Field field : referenceFields((Class<?>) type, true)) {
          reach(field.get(null), null, field);
        }
      }
    }
  }

  private Object find(Predicate<Object> isWanted) throws IllegalAccessException {
    while (!unvisited.isEmpty() && !isWanted.test(unvisited.peek())) {
      visit(unvisited.remove());
    }
    return unvisited.peek();
  }

  private void visit(Object object) throws IllegalAccessException {
    Link link = reached.get(object);
    if (object instanceof Object[]) {
      for (Object element : (Object[]) object) {
        reach(element, link, null);
      }
    } else if (object instanceof SoftReference) {
      reach(((Reference<?>) object).get(), link, null);
    }
    for (Class<?> type = object.getClass(); type != null && type != Reference.class; type = type.getSuperclass()) {
      for (Field field : instanceFields.computeIfAbsent(type, same -> referenceFields(same, false))) {
        reach(field.get(object), link, field);
      }
    }
  }

  private void reach(Object object, Link previous, Field field) {
    if (object != null && !reached.containsKey(object)) {
      reached.put(object, field == null && previous == null ? null : new Link(previous, field));
      unvisited.add(object);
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
}
