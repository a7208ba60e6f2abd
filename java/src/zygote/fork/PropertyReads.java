package zygote.fork;

import java.lang.reflect.Field;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentHashMap;

/** Records which system properties are read, by standing in for the map that holds them. */
@SuppressWarnings("serial")
final class PropertyReads extends ConcurrentHashMap<Object, Object> {
  private static final Properties SYSTEM = System.getProperties();
  private static final Set<String> names = new TreeSet<>();

  private static Map<Object, Object> original;

  private PropertyReads() {}

  @SuppressWarnings("unchecked")
  static void record(boolean isOn) throws ReflectiveOperationException {
    Field map = Internals.field(Properties.class, "map");
    Map<Object, Object> current = (Map<Object, Object>) map.get(SYSTEM);
    if (isOn) {
      original = current;
      PropertyReads recorder = new PropertyReads();
      recorder.putAll(current);
      map.set(SYSTEM, recorder);
    } else {
      // The original map comes back, because its order of iteration is the one that java has.
      Map<Object, Object> now = new ConcurrentHashMap<>(current);
      original.keySet().retainAll(now.keySet());
      for (Map.Entry<Object, Object> entry : now.entrySet()) {
        original.put(entry.getKey(), entry.getValue());
      }
      map.set(SYSTEM, original);
    }
  }

  /** Returns the names that were read since the last call. */
  static String[] take() {
    synchronized (names) {
      String[] taken = names.toArray(new String[0]);
      names.clear();
      return taken;
    }
  }

  @Override
  public Object get(Object name) {
    if (name instanceof String) {
      synchronized (names) {
        names.add((String) name);
      }
    }
    return super.get(name);
  }
}
