import java.nio.file.Files;
import java.nio.file.Path;

/** Stands for a reader's command-line tool. */
public class Tool {
  public static void main(String[] args) throws Exception {
    System.out.print(Files.readString(Path.of(args[0])).toUpperCase());
  }
}
