import zygote.NativeThreads;

/** The program that embed.rs serves. */
public class Embedded {
  static native int square(int number);

  public static void main(String[] args) {
    System.out.println(System.getProperty("host") + " " + square(7));
    NativeThreads.start("task", false, () -> System.out.println(Thread.currentThread().getName()));
  }
}
