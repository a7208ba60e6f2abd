import java.util.*;

/** The loops of Work.java with a length to choose, so that a zygote can learn from short runs of the same code. */
public class Loops {
  public static void main(String[] arguments) {
    int size = Integer.parseInt(arguments[1]);
    System.out.println(switch (arguments[0]) {
      case "computing" -> compute(size);
      case "throwing" -> catchExceptions(size);
      default -> allocate(size);
    });
  }

  static long compute(int size) {
    long sum = 0;
    for (long i = 1; i < size; i++) sum += i * i % 7;
    return sum;
  }

  static long catchExceptions(int size) {
    long sum = 0;
    int[] row = new int[3];
    for (int i = 0; i < size; i++) {
      try {
        sum += row[i % 4];
      } catch (ArrayIndexOutOfBoundsException outside) {
        sum++;
      }
    }
    return sum;
  }

  static long allocate(int size) {
    Map<Integer, String> recent = new HashMap<>();
    for (int i = 0; i < size; i++) recent.put(i % 500_000, "value " + i);
    return recent.size();
  }
}
