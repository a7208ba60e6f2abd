import java.util.*;

public class Work {
  public static void main(String[] arguments) {
    long sum = 0;
    if (arguments[0].equals("computing")) {
      for (long i = 1; i < 600_000_000; i++) sum += i * i % 7;
    } else if (arguments[0].equals("throwing")) {
      int[] row = new int[3];
      for (int i = 0; i < 400_000_000; i++) {
        try {
          sum += row[i % 4];
        } catch (ArrayIndexOutOfBoundsException outside) {
          sum++;
        }
      }
    } else {
      Map<Integer, String> recent = new HashMap<>();
      for (int i = 0; i < 12_000_000; i++) recent.put(i % 500_000, "value " + i);
      sum = recent.size();
    }
    System.out.println(sum);
  }
}
