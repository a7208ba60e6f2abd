package zygote.fork.rehearsal;

import java.lang.reflect.Field;
import java.util.Collection;
import java.util.Enumeration;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import zygote.fork.Internals;
import zygote.fork.reset.Classes;

/** Records how the system properties are used, by standing in for the map that holds them. */
@SuppressWarnings("serial")
final class PropertyReads extends ConcurrentHashMap<Object, Object> {
  static final Properties SYSTEM = System.getProperties();

  /** Those that a rehearsed run has set in a way that no later run repeats. */
  static final Set<Object> setForGood = ConcurrentHashMap.newKeySet();

  /** Those to which the current run's own code has given another value. */
  static final Set<Object> changedByRun = ConcurrentHashMap.newKeySet();

  private static final int SETTER_DEPTH = 6;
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
    if (Reads.isRecording()) {
      Reads.note(changedByRun.contains(name) ? "changed properties" : "properties", name);
    } else if (name instanceof String) {
      synchronized (names) {
        names.add((String) name);
      }
    }
    return super.get(name);
  }

  @Override
  public Object put(Object name, Object value) {
    if (Reads.isRecording()
        && (Classes.isInitializingForGood() || Internals.calledFrom(SETTER_DEPTH, PropertyReads::isLazySetter))) {
      setForGood.add(name);
      // A run that is given this property would not have it replaced.
      Reads.note("properties", name);
    } else if (Reads.isRecording() && !value.equals(super.get(name))) {
      changedByRun.add(name);
    }
    return super.put(name, value);
  }

  /** The JDK sets a few properties when it first needs them. */
  private static boolean isLazySetter(StackWalker.StackFrame frame) {
    return frame.getClassName().startsWith("sun.") && !Classes.isReset(frame.getDeclaringClass());
  }

  @Override
  public Set<Map.Entry<Object, Object>> entrySet() {
    Reads.note("properties", Reads.ALL);
    return super.entrySet();
  }

  @Override
  public KeySetView<Object, Object> keySet() {
    Reads.note("properties", Reads.ALL);
    return super.keySet();
  }

  @Override
  public Collection<Object> values() {
    Reads.note("properties", Reads.ALL);
    return super.values();
  }

  @Override
  public Enumeration<Object> keys() {
    Reads.note("properties", Reads.ALL);
    return super.keys();
  }

  @Override
  public void forEach(BiConsumer<? super Object, ? super Object> action) {
    Reads.note("properties", Reads.ALL);
    super.forEach(action);
  }
}
