/** Prints its arguments in capitals. With none, it does that for each line of its input. */
public class Shout {
  public static void main(String[] args) {
    if (args.length > 0) {
      System.out.println(String.join(" ", args).toUpperCase(java.util.Locale.ROOT));
      return;
    }
    for (java.util.Scanner input = new java.util.Scanner(System.in); input.hasNextLine(); ) {
      main(new String[] {input.nextLine()});
    }
  }
}
