import java.util.Scanner;

public class Probe {
    static int runs;

    public static void main(String[] arguments) {
        System.out.println("run " + ++runs + ", mode " + System.getProperty("mode") + ", " + System.getenv("FLAVOUR"));
        System.err.println(String.join("|", arguments));
        if (arguments.length == 0) {
            Runtime.getRuntime().addShutdownHook(new Thread(() -> System.out.println("hook")));
            for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) System.out.println("read " + lines.nextLine());
            System.exit(6);
        }
    }
}
