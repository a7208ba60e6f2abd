import java.io.*;
import java.lang.invoke.*;
import java.lang.reflect.Field;
import java.util.*;
import java.util.function.Supplier;

/** The sample, 0, uses each type in every way. Any other number chooses some uses, and initializers that fail. */
public class Main {
  interface Use {
    void go(int way) throws Throwable;
  }

  static final int WAYS = 22;
  static final MethodHandles.Lookup LOOKUP = MethodHandles.lookup();
  static final MethodType VOID = MethodType.methodType(void.class);
  static final StringBuilder events = new StringBuilder();
  static final Set<Integer> failing = new HashSet<>();
  static Object unsafe;
  static boolean isSample;

  // The generated types.

  static Object log(Object event) {
    if (!isSample) events.append(event).append(", ");
    return event;
  }

  static Object initialize(int type, Use others) {
    log("begin " + type);
    try {
      others.go(0);
    } catch (Error error) {
      throw error;
    } catch (Throwable other) {
      throw new IllegalStateException(other);
    }
    if (failing.contains(type) && type % 2 == 0) throw new IllegalStateException("type " + type);
    if (failing.contains(type)) throw new AssertionError("type " + type);
    log("end " + type);
    return "value " + type;
  }

  /** Uses a class that no sample has loaded. */
  static void later(String name) throws ClassNotFoundException {
    if (!isSample) Class.forName("Main$" + name);
  }

  static Object allocate(Class<?> type) throws Throwable {
    return LOOKUP.unreflect(unsafe.getClass().getMethod("allocateInstance", Class.class)).invoke(unsafe, type);
  }

  /** Writing a real object would initialize its class. */
  static Object deserialize(String name) throws Exception {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    DataOutputStream out = new DataOutputStream(bytes);
    out.write(new byte[] {(byte) 0xac, (byte) 0xed, 0, 5, ObjectStreamConstants.TC_OBJECT, ObjectStreamConstants.TC_CLASSDESC});
    out.writeUTF(name);
    out.writeLong(1);
    out.write(new byte[] {ObjectStreamConstants.SC_SERIALIZABLE, 0, 0, ObjectStreamConstants.TC_ENDBLOCKDATA, ObjectStreamConstants.TC_NULL});
    return new ObjectInputStream(new ByteArrayInputStream(bytes.toByteArray())).readObject();
  }

  static void use(int type, int way) {
    try {
      ((Use) Class.forName("Main$Use" + type).getConstructor().newInstance()).go(way);
    } catch (Throwable thrown) {
      for (Throwable each = thrown; each != null; each = each.getCause()) {
        // The JDK puts addresses and counters into the names of a lambda's class.
        log(each.toString().replaceAll("\\$\\$Lambda\\S*", ""));
      }
    }
  }

  public static void main(String[] arguments) throws Exception {
    Field field = Class.forName("sun.misc.Unsafe").getDeclaredField("theUnsafe");
    field.setAccessible(true);
    unsafe = field.get(null);
    int types = Integer.getInteger("types");
    Random random = new Random(Long.parseLong(arguments[0]));
    isSample = arguments[0].equals("0");
    for (int step = 0; isSample && step < types * WAYS * 2; step++) {
      use(step % types, step / types);
    }
    for (int step = 0; !isSample && step < types * 3; step++) {
      if (step < types && random.nextInt(8) == 0) failing.add(random.nextInt(types));
      int type = random.nextInt(types), way = random.nextInt(1000);
      events.setLength(0);
      use(type, way);
      System.out.println(type + " by " + way + ": " + events);
    }
  }
}
