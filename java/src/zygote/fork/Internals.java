package zygote.fork;

import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import java.util.function.Predicate;
import jdk.internal.misc.Unsafe;

/**
 * Reflection into the JDK, past all access checks. This package is in a module that exports nothing,
 * so the application cannot call it.
 */
public final class Internals {
  /** A step that may use reflection. */
  public interface Step {
    void run() throws ReflectiveOperationException;
  }

  /** Starts the message for whatever is missing, and the launcher shows it from here on. */
  public static final String LACKS = "this JDK lacks ";

  /** It is called directly, since reflection would read its annotations, and so number a proxy class. */
  private static final Unsafe UNSAFE = Unsafe.getUnsafe();

  private static final boolean IS_JDK_11 = Runtime.version().feature() == 11;

  private static Method listConstructors;
  private static Method listFields;

  private Internals() {}

  /** Loads a boot class without initializing it. */
  public static Class<?> type(String name) throws ClassNotFoundException {
    Class<?> type = optionalBootType(name);
    if (type == null) {
      throw new ClassNotFoundException(LACKS + "the class " + name);
    }
    return type;
  }

  /**
   * As {@link #type}, for any of the JDK's modules, but null if this runtime lacks the class. The
   * application's loader would open every jar in search of one whose package is missing too.
   */
  public static Class<?> optionalType(String name) {
    return optionalType(name, ClassLoader.getPlatformClassLoader());
  }

  public static Class<?> optionalType(String name, ClassLoader loader) {
    try {
      return Class.forName(name, false, loader);
    } catch (ClassNotFoundException absent) {
      return null;
    }
  }

  public static Class<?> optionalBootType(String name) {
    return optionalType(name, null);
  }

  public static Field field(Class<?> type, String name) throws NoSuchFieldException {
    Field field = optionalField(type, name);
    if (field == null) {
      throw new NoSuchFieldException(LACKS + "the field " + type.getName() + "." + name);
    }
    return field;
  }

  /** Also finds the fields that the JDK hides from reflection. */
  public static Field optionalField(Class<?> type, String name) {
    try {
      return unlocked(type.getDeclaredField(name));
    } catch (NoSuchFieldException absentOrHidden) {
      return hiddenField(type, name);
    }
  }

  private static Field hiddenField(Class<?> type, String name) {
    try {
      for (Field field : unfilteredFields(type)) {
        if (field.getName().equals(name)) {
          // The JDK expects a field that is used to be a copy.
          return unlocked((Field) method(Field.class, "copy").invoke(field));
        }
      }
      return null;
    } catch (ReflectiveOperationException failure) {
      throw new IllegalStateException(failure);
    }
  }

  /** Includes those that the JDK hides from reflection. They can only be looked at, and not used. */
  public static Field[] unfilteredFields(Class<?> type) throws ReflectiveOperationException {
    if (listFields == null) {
      listFields = method(Class.class, "getDeclaredFields0", boolean.class);
    }
    return (Field[]) listFields.invoke(type, false);
  }

  public static Method method(Class<?> type, String name, Class<?>... parameters)
      throws NoSuchMethodException {
    try {
      return unlocked(type.getDeclaredMethod(name, parameters));
    } catch (NoSuchMethodException absent) {
      throw new NoSuchMethodException(LACKS + "the method " + absent.getMessage());
    }
  }

  /** The fields that a class itself declares, either the static ones or the others. */
  public static List<Field> fields(Class<?> type, boolean statics) {
    List<Field> fields = new ArrayList<>();
    for (Field field : type.getDeclaredFields()) {
      if (Modifier.isStatic(field.getModifiers()) == statics) {
        fields.add(unlocked(field));
      }
    }
    return fields;
  }

  /**
   * Writes a field even if it is final, which since JDK 26 reflection refuses and JNI warns about.
   * Compiled code may go on using the old value of a final field.
   *
   * @param target ignored for a static field
   */
  public static void set(Field field, Object target, Object value) throws ReflectiveOperationException {
    if (!Modifier.isFinal(field.getModifiers())) {
      field.set(target, value);
      return;
    }
    // Unsafe checks no type, and a wrong one would corrupt the heap.
    Class<?> type = field.getType();
    boolean isStatic = Modifier.isStatic(field.getModifiers());
    Object holder = isStatic ? UNSAFE.staticFieldBase(field) : field.getDeclaringClass().cast(target);
    long offset = isStatic ? UNSAFE.staticFieldOffset(field) : UNSAFE.objectFieldOffset(field);
    Objects.requireNonNull(holder);
    if (type.isPrimitive()) {
      setPrimitive(type, holder, offset, value);
    } else {
      putReference(holder, offset, type.cast(value));
    }
  }

  /** The holder must have a field of a suitable type at this offset. */
  public static void putReference(Object holder, long offset, Object value) {
    if (IS_JDK_11) {
      UNSAFE.putObject(holder, offset, value);
    } else {
      UNSAFE.putReference(holder, offset, value);
    }
  }

  /** The holder must have a field of a reference type at this offset. */
  public static Object getReference(Object holder, long offset) {
    return IS_JDK_11 ? UNSAFE.getObject(holder, offset) : UNSAFE.getReference(holder, offset);
  }

  private static void setPrimitive(Class<?> type, Object holder, long offset, Object value) {
    if (type == boolean.class) {
      UNSAFE.putBoolean(holder, offset, (Boolean) value);
    } else if (type == byte.class) {
      UNSAFE.putByte(holder, offset, (Byte) value);
    } else if (type == char.class) {
      UNSAFE.putChar(holder, offset, (Character) value);
    } else if (type == short.class) {
      UNSAFE.putShort(holder, offset, (Short) value);
    } else if (type == int.class) {
      UNSAFE.putInt(holder, offset, (Integer) value);
    } else if (type == long.class) {
      UNSAFE.putLong(holder, offset, (Long) value);
    } else if (type == float.class) {
      UNSAFE.putFloat(holder, offset, (Float) value);
    } else {
      UNSAFE.putDouble(holder, offset, (Double) value);
    }
  }

  public static void copy(List<Field> fields, Object from, Object to) throws ReflectiveOperationException {
    for (Field field : fields) {
      set(field, to, field.get(from));
    }
  }

  public static boolean isInitialized(Class<?> type) throws ReflectiveOperationException {
    return type != null && !UNSAFE.shouldBeInitialized(type);
  }

  /** Searches the heap, unless the class was never used. */
  public static List<Object> instances(Class<?> type) throws ReflectiveOperationException {
    return isInitialized(type) ? Arrays.asList(instancesOf(type)) : List.of();
  }

  /** Whether one of the caller's nearest frames passes a test. */
  public static boolean calledFrom(int depth, Predicate<StackWalker.StackFrame> test) {
    return StackWalker.getInstance(StackWalker.Option.RETAIN_CLASS_REFERENCE)
        .walk(frames -> frames.limit(depth).anyMatch(test));
  }

  /** The class whose initializer is nearest on this thread's stack, or null. */
  public static Class<?> classBeingInitialized() {
    return StackWalker.getInstance(StackWalker.Option.RETAIN_CLASS_REFERENCE)
        .walk(frames -> frames.filter(frame -> frame.getMethodName().equals("<clinit>")).findFirst())
        .map(StackWalker.StackFrame::getDeclaringClass)
        .orElse(null);
  }

  /** Lets a JDK class that the launcher instruments call one of the launcher's. */
  public static void allowCalls(Class<?> caller, Class<?> callee) throws ReflectiveOperationException {
    method(Module.class, "implAddReads", Module.class).invoke(caller.getModule(), callee.getModule());
    callee.getModule().addExports(callee.getPackageName(), caller.getModule());
  }

  /** Links a class, which verifies it. No initializer runs. */
  public static void link(Class<?> type) throws ReflectiveOperationException {
    if (!isInitialized(type)) {
      if (listConstructors == null) {
        listConstructors = method(Class.class, "getDeclaredConstructors0", boolean.class);
      }
      // The VM links a class before it lists its members.
      listConstructors.invoke(type, true);
    }
  }

  public static <T extends AccessibleObject> T unlocked(T member) {
    unlock(member);
    return member;
  }

  private static native void unlock(AccessibleObject member);

  private static native Object[] instancesOf(Class<?> type);
}
