package lib;

import java.util.*;

/** Takes every way into a class from a hot method. Each initializer says when it runs. */
public class Steps {
  static int log(String what) {
    System.out.println(what + " from " + new Throwable().getStackTrace()[2]);
    return what.length();
  }

  static class Read { static int value = log("Read"); }
  static class Written { static long value; static { log("Written"); } }
  static class Parent { static { log("Parent"); } }
  static class Made extends Parent implements Defaulted { static { log("Made"); } }
  interface Defaulted { int VALUE = log("Defaulted"); default void unused() {} }
  interface Constants { int VALUE = log("Constants"); }
  static class Called { static { log("Called"); } static int get() { return 1; } }
  static class Empty { static { log("Empty"); } static void nothing() {} }
  static class OnlyNamed { static { log("OnlyNamed"); } }
  static class Failing { static int value = log("Failing") / Integer.parseInt("0"); static int get() { return value; } }
  static class Egg { static int value = log("Egg") + Hen.get(); static int get() { return value; } }
  static class Hen { static int value = log("Hen") + Egg.get(); static int get() { return value; } }
  enum Kind { ONE; static { log("Kind"); } }
  interface Function { int VALUE = log("Function"); int get(); default void unused() {} }

  /** Another thread calls a hot method of this class, and reads its field, while it is being initialized. */
  static class Slow {
    static int value;
    static Thread other;

    static {
      for (int i = 0; i < 500; i++) readSlow();
      other = new Thread(Steps::watchSlow);
      other.start();
      try { Thread.sleep(50); } catch (InterruptedException never) { throw new AssertionError(never); }
      value = 7;
    }

    static int get() { return value; }
  }

  static volatile int seenByOther;
  static int readSlow() { return Slow.get() + Slow.value; }
  static void watchSlow() { seenByOther = readSlow(); }

  static Object step(int number, Object given) throws Exception {
    switch (number) {
      case 0: return Read.value;
      case 1: return Written.value = 5;
      case 2: return new Made() instanceof Parent;
      case 3: return Constants.VALUE;
      case 4: return Called.get();
      case 5: Empty.nothing(); return null;
      case 6: return OnlyNamed.class.getName() + new OnlyNamed[1].length + (given instanceof OnlyNamed);
      case 7: return Failing.get();
      case 8: return Egg.get();
      case 9: return Hen.get();
      case 10: return Kind.ONE;
      case 11: Function function = () -> 3; return function.get();
      case 12: return Gone.get();
      case 13: return Changed.removed();
      case 14: return Changed.madePrivate;
      case 15: return Changed.madeInstance();
      case 16: return new Unverifiable().get() != null;
      case 17: return given.hashCode();
      case 18: return (new int[1])[number];
      case 19: return (Read) (Object) "text";
      case 20: int first = readSlow(); Slow.other.join(); return first + " " + seenByOther;
      default: return null;
    }
  }

  /** The argument seeds the order of the steps. With a second one, they are repeated until they are hot. */
  public static void run(String[] arguments) {
    List<Integer> order = new ArrayList<>();
    for (int number = 0; number <= 20; number++) order.addAll(List.of(number, number));
    Collections.shuffle(order, new Random(Long.parseLong(arguments[0])));
    for (int round = 0; round < (arguments.length > 1 ? 300 : 1); round++) {
      for (int number : order) {
        try {
          Object result = step(number, null);
          if (round == 0) System.out.println(number + " gives " + result);
        } catch (Throwable failure) {
          if (round == 0) failure.printStackTrace(System.out);
        }
      }
    }
  }
}

class Gone { static int get() { return 1; } }
class Base {}
class Derived extends Base {}
class Unverifiable { Base get() { return new Derived(); } }
class Changed { static int madePrivate; static int removed() { return 1; } static int madeInstance() { return 1; } }
