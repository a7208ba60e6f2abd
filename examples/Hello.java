/** Prints a greeting and the process it came from. */
public class Hello {
  public static void main(String[] args) {
    String name = args.length > 0 ? args[0] : "world";
    System.out.println("Hello, " + name + ", from process " + ProcessHandle.current().pid());
  }
}
