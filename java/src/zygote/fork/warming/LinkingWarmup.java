package zygote.fork.warming;

import java.lang.invoke.LambdaConversionException;
import java.lang.invoke.LambdaMetafactory;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.StringConcatException;
import java.lang.invoke.StringConcatFactory;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.List;

/**
 * Exercises the JDK code that links lambdas and string concatenations. The program's own call sites
 * are left to its runs, because linking one can initialize the program's classes.
 */
final class LinkingWarmup {
  private static final List<Class<?>> OWNERS = List.of(StringBuilder.class, ArrayList.class, List.class, Math.class);
  private static final List<Class<?>> PARTS =
      List.of(String.class, Object.class, int.class, String.class, char.class, long.class, boolean.class);

  private final MethodHandles.Lookup lookup = MethodHandles.lookup();
  private final List<Method> targets = new ArrayList<>();

  /** A lambda's class implements an interface's method under any type that it is given. */
  interface Shape {}

  LinkingWarmup() {
    for (Class<?> owner : OWNERS) {
      for (Method method : owner.getDeclaredMethods()) {
        if (Modifier.isPublic(method.getModifiers()) && !method.isBridge() && !method.isVarArgs()) {
          targets.add(method);
        }
      }
    }
  }

  /** Each number links call sites of other shapes. */
  void run(int number) throws ReflectiveOperationException {
    try {
      linkLambda(lookup.unreflect(targets.get(number % targets.size())), number);
      if (number % 4 == 0) {
        linkConcatenation(number / 4);
      }
    } catch (LambdaConversionException | StringConcatException failure) {
      throw new ReflectiveOperationException(failure);
    }
  }

  private void linkLambda(MethodHandle target, int number) throws LambdaConversionException {
    MethodType type = target.type();
    int captured = number % (type.parameterCount() + 1);
    MethodType called = type.dropParameterTypes(0, captured);
    MethodType factory = MethodType.methodType(Shape.class, type.parameterList().subList(0, captured));
    LambdaMetafactory.metafactory(lookup, "call", factory, called.erase(), target, called).dynamicInvoker();
  }

  private void linkConcatenation(int number) throws StringConcatException {
    List<Class<?>> parts = new ArrayList<>();
    StringBuilder recipe = new StringBuilder(number % 2 == 0 ? "a" : "");
    for (int rest = number; parts.isEmpty() || rest > 0; rest /= PARTS.size()) {
      parts.add(PARTS.get(rest % PARTS.size()));
      recipe.append(rest % 3 == 0 ? "\1" : "\1b");
    }
    MethodType type = MethodType.methodType(String.class, parts);
    StringConcatFactory.makeConcatWithConstants(lookup, "concat", type, recipe.toString());
  }
}
