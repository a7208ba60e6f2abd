package zygote.fork;

import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Predicate;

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

  private static final List<String> WRITER_NAMES =
      List.of(
          "putObject", "putReference", "putBoolean", "putByte", "putChar", "putShort", "putInt", "putLong",
          "putFloat", "putDouble");

  private static final Object UNSAFE;
  private static final Method SHOULD_BE_INITIALIZED;
  private static final Method LIST_CONSTRUCTORS;
  private static final Method OFFSET;
  private static final Method STATIC_OFFSET;
  private static final Method STATIC_BASE;

  /** The methods of Unsafe that write a field, by the field's type. All references share one. */
  private static final Map<Class<?>, Method> WRITERS = new HashMap<>();

  static {
    try {
      Class<?> unsafe = type("jdk.internal.misc.Unsafe");
      UNSAFE = method(unsafe, "getUnsafe").invoke(null);
      SHOULD_BE_INITIALIZED = method(unsafe, "shouldBeInitialized", Class.class);
      LIST_CONSTRUCTORS = method(Class.class, "getDeclaredConstructors0", boolean.class);
      OFFSET = method(unsafe, "objectFieldOffset", Field.class);
      STATIC_OFFSET = method(unsafe, "staticFieldOffset", Field.class);
      STATIC_BASE = method(unsafe, "staticFieldBase", Field.class);
      for (Method method : unsafe.getDeclaredMethods()) {
        // JDK 12 renamed putObject to putReference.
        if (WRITER_NAMES.contains(method.getName()) && method.getParameterCount() == 3) {
          WRITERS.put(method.getParameterTypes()[2], unlocked(method));
        }
      }
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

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
    try {
      return unlocked(type.getDeclaredField(name));
    } catch (NoSuchFieldException absent) {
      throw new NoSuchFieldException(LACKS + "the field " + type.getName() + "." + name);
    }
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
    Object holder = isStatic ? STATIC_BASE.invoke(UNSAFE, field) : field.getDeclaringClass().cast(target);
    Object offset = (isStatic ? STATIC_OFFSET : OFFSET).invoke(UNSAFE, field);
    Method writer = WRITERS.get(type.isPrimitive() ? type : Object.class);
    writer.invoke(UNSAFE, Objects.requireNonNull(holder), offset, type.isPrimitive() ? value : type.cast(value));
  }

  public static void copy(List<Field> fields, Object from, Object to) throws ReflectiveOperationException {
    for (Field field : fields) {
      set(field, to, field.get(from));
    }
  }

  public static boolean isInitialized(Class<?> type) throws ReflectiveOperationException {
    return type != null && !(Boolean) SHOULD_BE_INITIALIZED.invoke(UNSAFE, type);
  }

  /** Searches the heap, unless the class was never used. */
  public static List<Object> instances(Class<?> type) throws ReflectiveOperationException {
    return isInitialized(type) ? Arrays.asList(instancesOf(type)) : List.of();
  }

  /** Whether one of the caller's nearest frames passes a test. */
  public static boolean calledFrom(int depth, Predicate<StackWalker.StackFrame> test) {
    return StackWalker.getInstance().walk(frames -> frames.limit(depth).anyMatch(test));
  }

  /** Whether a class initializer is running on this thread, which no later run will repeat. */
  public static boolean isInitializing() {
    return calledFrom(Integer.MAX_VALUE, frame -> frame.getMethodName().equals("<clinit>"));
  }

  /** Lets a JDK class that the launcher instruments call one of the launcher's. */
  public static void allowCalls(Class<?> caller, Class<?> callee) throws ReflectiveOperationException {
    method(Module.class, "implAddReads", Module.class).invoke(caller.getModule(), callee.getModule());
    callee.getModule().addExports(callee.getPackageName(), caller.getModule());
  }

  /** Links a class, which verifies it. No initializer runs. */
  public static void link(Class<?> type) throws ReflectiveOperationException {
    if (!isInitialized(type)) {
      // The VM links a class before it lists its members.
      LIST_CONSTRUCTORS.invoke(type, true);
    }
  }

  public static <T extends AccessibleObject> T unlocked(T member) {
    unlock(member);
    return member;
  }

  private static native void unlock(AccessibleObject member);

  private static native Object[] instancesOf(Class<?> type);
}
