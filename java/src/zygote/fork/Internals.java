package zygote.fork;

import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.Predicate;

/** Reflection into the JDK, with no module opened to the application. */
final class Internals {
  /** A step that may use reflection. */
  interface Step {
    void run() throws ReflectiveOperationException;
  }

  private static final Object UNSAFE;
  private static final Method SHOULD_BE_INITIALIZED;

  static {
    try {
      Class<?> unsafe = type("jdk.internal.misc.Unsafe");
      UNSAFE = method(unsafe, "getUnsafe").invoke(null);
      SHOULD_BE_INITIALIZED = method(unsafe, "shouldBeInitialized", Class.class);
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private Internals() {}

  /** Loads a boot class without initializing it. */
  static Class<?> type(String name) throws ClassNotFoundException {
    return Class.forName(name, false, null);
  }

  /**
   * As {@link #type}, for any of the JDK's modules, but null if this runtime lacks the class. The
   * application's loader would open every jar in search of one whose package is missing too.
   */
  static Class<?> optionalType(String name) {
    return optionalType(name, ClassLoader.getPlatformClassLoader());
  }

  static Class<?> optionalType(String name, ClassLoader loader) {
    try {
      return Class.forName(name, false, loader);
    } catch (ClassNotFoundException absent) {
      return null;
    }
  }

  static Class<?> optionalBootType(String name) {
    return optionalType(name, null);
  }

  static Field field(Class<?> type, String name) throws NoSuchFieldException {
    return unlocked(type.getDeclaredField(name));
  }

  static Method method(Class<?> type, String name, Class<?>... parameters)
      throws NoSuchMethodException {
    return unlocked(type.getDeclaredMethod(name, parameters));
  }

  /** The fields that a class itself declares, either the static ones or the others. */
  static List<Field> fields(Class<?> type, boolean statics) {
    List<Field> fields = new ArrayList<>();
    for (Field field : type.getDeclaredFields()) {
      if (Modifier.isStatic(field.getModifiers()) == statics) {
        fields.add(unlocked(field));
      }
    }
    return fields;
  }

  static void copy(List<Field> fields, Object from, Object to) throws IllegalAccessException {
    for (Field field : fields) {
      field.set(to, field.get(from));
    }
  }

  static boolean isInitialized(Class<?> type) throws ReflectiveOperationException {
    return type != null && !(Boolean) SHOULD_BE_INITIALIZED.invoke(UNSAFE, type);
  }

  /** Searches the heap, unless the class was never used. */
  static List<Object> instances(Class<?> type) throws ReflectiveOperationException {
    return isInitialized(type) ? Arrays.asList(instancesOf(type)) : List.of();
  }

  /** Whether one of the caller's nearest frames passes a test. */
  static boolean calledFrom(int depth, Predicate<StackWalker.StackFrame> test) {
    return StackWalker.getInstance().walk(frames -> frames.limit(depth).anyMatch(test));
  }

  /** Whether a class initializer is running on this thread, which no later run will repeat. */
  static boolean isInitializing() {
    return calledFrom(Integer.MAX_VALUE, frame -> frame.getMethodName().equals("<clinit>"));
  }

  static <T extends AccessibleObject> T unlocked(T member) {
    unlock(member);
    return member;
  }

  /** Writes a static field even if it is final. Compiled code may have folded the old value. */
  static void overwrite(Field field, Object value) {
    String signature = "L" + field.getType().getName().replace('.', '/') + ";";
    setStatic(field.getDeclaringClass(), field.getName(), signature, field.getType().cast(value));
  }

  private static native void unlock(AccessibleObject member);

  private static native void setStatic(Class<?> type, String name, String signature, Object value);

  private static native Object[] instancesOf(Class<?> type);
}
