package zygote.fork.reset;

import java.lang.reflect.Array;
import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.misc.Unsafe;
import zygote.fork.Internals;

/**
 * A copy of static fields, and of every object that they lead to. It is taken in the middle of the JDK's own work, so
 * it uses no lambda, and holds no lock while it may load a class.
 */
final class Snapshot {
  private static final Unsafe UNSAFE = Unsafe.getUnsafe();

  private final Map<Class<?>, Slot[]> layouts = new ConcurrentHashMap<>();
  private final Map<Object, Object> seen = new IdentityHashMap<>();
  private final List<Copy> copies = new ArrayList<>();

  /** A field that is watched. */
  private static final class Slot {
    final String name;
    final long offset;
    final boolean isPutBack;

    /** In bytes, or 0 for a reference. */
    final int width;

    Slot(Field field, String name) {
      this.name = name;
      Class<?> type = field.getType();
      offset = Modifier.isStatic(field.getModifiers()) ? UNSAFE.staticFieldOffset(field) : UNSAFE.objectFieldOffset(field);
      isPutBack = JdkFields.isPutBack(name);
      width = type.isPrimitive() ? UNSAFE.arrayIndexScale(Array.newInstance(type, 0).getClass()) : 0;
    }

    Object get(Object holder) {
      switch (width) {
        case 0:
          return Internals.getReference(holder, offset);
        case Byte.BYTES:
          return UNSAFE.getByte(holder, offset);
        case Short.BYTES:
          return UNSAFE.getShort(holder, offset);
        case Integer.BYTES:
          return UNSAFE.getInt(holder, offset);
        default:
          return UNSAFE.getLong(holder, offset);
      }
    }

    boolean has(Object holder, Object value) {
      return width == 0 ? get(holder) == value : get(holder).equals(value);
    }

    void set(Object holder, Object value) {
      if (width == 0) {
        Internals.putReference(holder, offset, value);
      } else if (value instanceof Byte) {
        UNSAFE.putByte(holder, offset, (Byte) value);
      } else if (value instanceof Short) {
        UNSAFE.putShort(holder, offset, (Short) value);
      } else if (value instanceof Integer) {
        UNSAFE.putInt(holder, offset, (Integer) value);
      } else {
        UNSAFE.putLong(holder, offset, (Long) value);
      }
    }
  }

  /** What one object or array holds. The static fields of a class are in its {@link Class}. */
  private static final class Copy {
    final Object holder;

    /** The static field that leads here. Null for a class. */
    final String root;

    final boolean isPutBack;

    /** Null for an array. */
    Slot[] slots;

    /** An array with a value for each slot or element. */
    Object values;

    Copy(Object holder, String root, boolean isPutBack) {
      this.holder = holder;
      this.root = root;
      this.isPutBack = isPutBack;
    }
  }

  /** Does nothing for a class that it has already. */
  void addStatics(Class<?> type) throws ReflectiveOperationException {
    add(new Copy(type, null, false));
  }

  void addObject(Object object, String description) throws ReflectiveOperationException {
    add(new Copy(object, description, false));
  }

  private void add(Copy first) throws ReflectiveOperationException {
    Deque<Copy> waiting = new ArrayDeque<>();
    for (Copy copy = first; copy != null; copy = waiting.poll()) {
      synchronized (this) {
        if (seen.put(copy.holder, copy) != null) {
          continue;
        }
      }
      if (copy.holder.getClass().isArray()) {
        copyElements(copy, waiting);
      } else {
        copyFields(copy, waiting);
      }
      synchronized (this) {
        copies.add(copy);
      }
    }
  }

  private static void copyElements(Copy copy, Deque<Copy> waiting) {
    int length = Array.getLength(copy.holder);
    copy.values = Array.newInstance(copy.holder.getClass().getComponentType(), length);
    System.arraycopy(copy.holder, 0, copy.values, 0, length);
    for (Object element : copy.values instanceof Object[] ? (Object[]) copy.values : new Object[0]) {
      if (isFollowed(element)) {
        waiting.add(new Copy(element, copy.root, copy.isPutBack));
      }
    }
  }

  private void copyFields(Copy copy, Deque<Copy> waiting) throws ReflectiveOperationException {
    copy.slots = copy.root == null ? slotsOf((Class<?>) copy.holder, true) : layoutOf(copy.holder.getClass());
    Object[] values = new Object[copy.slots.length];
    for (int i = 0; i < values.length; i++) {
      Slot slot = copy.slots[i];
      values[i] = slot.get(copy.holder);
      if (slot.width == 0 && isFollowed(values[i])) {
        waiting.add(new Copy(values[i], copy.root == null ? slot.name : copy.root, copy.isPutBack || slot.isPutBack));
      }
    }
    copy.values = values;
  }

  /** {@link StaleObjects} looks for the objects of classes that are reset. */
  private static boolean isFollowed(Object value) {
    return value != null && !(value instanceof String || value instanceof Class) && !Classes.isReset(value.getClass());
  }

  private Slot[] layoutOf(Class<?> type) throws ReflectiveOperationException {
    Slot[] layout = layouts.get(type);
    if (layout == null) {
      layouts.put(type, layout = slotsOf(type, false));
    }
    return layout;
  }

  private static Slot[] slotsOf(Class<?> type, boolean statics) throws ReflectiveOperationException {
    List<Slot> slots = new ArrayList<>();
    for (Class<?> each = type; each != null; each = statics ? null : each.getSuperclass()) {
      for (Field field : JdkFields.isIgnored(each) ? new Field[0] : Internals.unfilteredFields(each)) {
        String name = each.getName() + "." + field.getName();
        if (Modifier.isStatic(field.getModifiers()) == statics && !JdkFields.mayChange(name)) {
          slots.add(new Slot(field, name));
        }
      }
    }
    return slots.toArray(new Slot[0]);
  }

  /** Undoes the changes that may be undone, and adds a description of each other one to the collection. */
  void compare(Collection<String> changes) {
    Copy[] all;
    synchronized (this) {
      all = copies.toArray(new Copy[0]);
    }
    for (Copy copy : all) {
      if (copy.slots != null) {
        compareFields(copy, changes);
      } else if (copy.isPutBack) {
        System.arraycopy(copy.values, 0, copy.holder, 0, Array.getLength(copy.holder));
      } else if (!hasSameElements(copy.holder, copy.values)) {
        changes.add(copy.root);
      }
    }
  }

  private static void compareFields(Copy copy, Collection<String> changes) {
    for (int i = 0; i < copy.slots.length; i++) {
      Slot slot = copy.slots[i];
      Object value = ((Object[]) copy.values)[i];
      if (slot.has(copy.holder, value)) {
        continue;
      }
      if (copy.isPutBack || slot.isPutBack) {
        slot.set(copy.holder, value);
      } else {
        changes.add(copy.root == null ? slot.name : copy.root + ", " + slot.name);
      }
    }
  }

  private static boolean hasSameElements(Object array, Object other) {
    if (!(array instanceof Object[])) {
      return Objects.deepEquals(array, other);
    }
    for (int i = 0; i < ((Object[]) array).length; i++) {
      if (((Object[]) array)[i] != ((Object[]) other)[i]) {
        return false;
      }
    }
    return true;
  }
}
