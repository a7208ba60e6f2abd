import java.math.BigInteger;

public class Primes {
    public static void main(String[] arguments) {
        int count = 0;
        for (int n = 3; n < 100; n += 2) {
            if (BigInteger.valueOf(n).isProbablePrime(50) && BigInteger.valueOf(n + 2).isProbablePrime(50)) count++;
        }
        System.out.println(count + " twin primes");
    }
}
