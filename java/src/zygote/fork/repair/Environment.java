package zygote.fork.repair;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/** The JDK's copies of the environment. */
final class Environment {
  private static final Class<?> SPAWNER;
  private static final Method READ_PATH;
  private static final Class<?> HOLDER;
  private static final Field VARIABLES;
  private static final Method READ_ALL;
  private static final Method NAME_OF;
  private static final Method VALUE_OF;
  private static final List<Field> MAP_STATE;

  static {
    try {
      SPAWNER = Internals.type("java.lang.ProcessImpl");
      READ_PATH = Internals.method(SPAWNER, "init");
      HOLDER = Internals.type("java.lang.ProcessEnvironment");
      VARIABLES = Internals.field(HOLDER, "theEnvironment");
      READ_ALL = Internals.method(HOLDER, "environ");
      NAME_OF = decoder("Variable");
      VALUE_OF = decoder("Value");
      MAP_STATE =
          List.of(
              Internals.field(HashMap.class, "table"),
              Internals.field(HashMap.class, "size"),
              Internals.field(HashMap.class, "threshold"));
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private Environment() {}

  static boolean isCached() throws ReflectiveOperationException {
    return Internals.isInitialized(SPAWNER) || Internals.isInitialized(HOLDER);
  }

  static void reload() throws ReflectiveOperationException {
    if (Internals.isInitialized(SPAWNER)) {
      READ_PATH.invoke(null);
    }
    if (!Internals.isInitialized(HOLDER)) {
      return;
    }
    byte[][] pairs = (byte[][]) READ_ALL.invoke(null);
    // The capacity and the order of insertion decide the order of iteration, so both are the JDK's.
    Map<Object, Object> fresh = new HashMap<>(pairs.length / 2 + 3);
    for (int name = pairs.length - 2; name >= 0; name -= 2) {
      fresh.put(
          NAME_OF.invoke(null, (Object) pairs[name]), VALUE_OF.invoke(null, (Object) pairs[name + 1]));
    }
    // The map itself stays, because compiled code and saved views refer to it.
    Internals.copy(MAP_STATE, fresh, VARIABLES.get(null));
  }

  private static Method decoder(String kind) throws ReflectiveOperationException {
    return Internals.method(Internals.type(HOLDER.getName() + "$" + kind), "valueOf", byte[].class);
  }
}
