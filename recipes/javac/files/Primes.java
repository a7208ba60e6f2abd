import java.util.BitSet;

public class Primes {
  public static void main(String[] arguments) {
    BitSet composite = new BitSet();
    for (int number = 2; number < 50; number++) {
      if (!composite.get(number)) {
        System.out.println("prime " + number);
        for (int multiple = number * number; multiple < 50; multiple += number) {
          composite.set(multiple);
        }
      }
    }
  }
}
