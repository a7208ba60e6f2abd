package zygote.fork.reset;

import java.lang.ref.Reference;
import java.lang.reflect.Constructor;
import java.lang.reflect.Executable;
import java.lang.reflect.Field;
import java.lang.reflect.Member;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;
import zygote.fork.Internals;

/** Makes reflection see a class that is reset as a new VM's. The JDK is redefined to call the public methods. */
public final class Reflection {
  /** The fields of a class that can lead to enum constants, which each run makes anew. */
  private static final List<String> CACHE_NAMES =
      List.of("enumConstants", "enumConstantDirectory", "annotationData", "annotationType");

  /** Until JDK 17, a method that reflection has called 15 times gets a class of its own, which stack traces show. */
  private static final boolean INFLATES = Runtime.version().feature() <= 17;

  private static final List<Field> caches = new ArrayList<>();
  private static final List<Field> memberLists = new ArrayList<>();
  private static final List<Field> fieldCaches = new ArrayList<>();
  private static Field annotations;
  private static Field methodAccessor;
  private static Field constructorAccessor;
  private static Field members;
  private static Field classValues;
  private static Field modifiers;

  /** Null before JDK 15. */
  private static Field trustedFinal;

  private Reflection() {}

  /** Must come before the JDK is redefined. */
  static void prepare() throws ReflectiveOperationException {
    for (String name : CACHE_NAMES) {
      caches.add(Internals.field(Class.class, name));
    }
    members = Internals.field(Class.class, "reflectionData");
    memberLists.addAll(Internals.fields(Internals.type("java.lang.Class$ReflectionData"), false));
    memberLists.removeIf(list -> !Member[].class.isAssignableFrom(list.getType()));
    annotations = Internals.field(Executable.class, "declaredAnnotations");
    // An accessor has its class initialized only when it is made.
    methodAccessor = Internals.field(Method.class, "methodAccessor");
    constructorAccessor = Internals.field(Constructor.class, "constructorAccessor");
    for (String name : List.of("declaredAnnotations", "fieldAccessor", "overrideFieldAccessor")) {
      fieldCaches.add(Internals.field(Field.class, name));
    }
    classValues = Internals.field(Class.class, "classValueMap");
    modifiers = Internals.field(Field.class, "modifiers");
    trustedFinal = Internals.optionalField(Field.class, "trustedFinal");
    // Writing a field for the first time links code that asks these hooks, so that must come first.
    restoreFinal(Internals.field(Integer.class, "MAX_VALUE"));
    Internals.allowCalls(Object.class, Reflection.class);
  }

  /** Follows {@link Class#forName}. */
  @Hidden
  public static Class<?> found(Class<?> type, boolean initializes) {
    if (initializes) {
      initialize(type);
    }
    return type;
  }

  @Hidden
  public static void initialize(Class<?> type) {
    ClassState.of(type).imitateVm();
  }

  public static boolean isPending(boolean inVm, Class<?> type) {
    return inVm | ClassState.of(type).isPendingInRehearsal();
  }

  /** Gets the fields of a class before anyone else does. */
  public static void restoreFinal(Class<?> type, Field[] fields) throws ReflectiveOperationException {
    ClassState state = ClassState.of(type);
    for (Field field : fields) {
      if (Modifier.isStatic(field.getModifiers()) && state.wasFinal(field.getName())) {
        restoreFinal(field);
      }
    }
  }

  private static void restoreFinal(Field field) throws ReflectiveOperationException {
    Internals.set(modifiers, field, field.getModifiers() | Modifier.FINAL);
    if (trustedFinal != null) {
      Internals.set(trustedFinal, field, true);
    }
  }

  /** A program can attach a {@link ClassValue} to any class, the JDK's too. */
  static void clearCaches(Class<?> type, ClassState state) throws IllegalAccessException {
    classValues.set(type, null);
    if (state != ClassState.KEPT) {
      clear(caches, type);
    } else if (!INFLATES) {
      return;
    }
    // The members themselves stay, since listing them takes time.
    Reference<?> cached = (Reference<?>) members.get(type);
    Object lists = cached == null ? null : cached.get();
    for (Field list : lists == null ? List.<Field>of() : memberLists) {
      Member[] listed = (Member[]) list.get(lists);
      for (Member member : listed == null ? new Member[0] : listed) {
        if (member instanceof Field) {
          clear(fieldCaches, member);
          continue;
        }
        annotations.set(member, null);
        boolean initializes = member instanceof Constructor || Modifier.isStatic(member.getModifiers());
        if (INFLATES || (initializes && !state.isInert)) {
          (member instanceof Method ? methodAccessor : constructorAccessor).set(member, null);
        }
      }
    }
  }

  private static void clear(List<Field> fields, Object target) throws IllegalAccessException {
    for (Field field : fields) {
      field.set(target, null);
    }
  }
}
