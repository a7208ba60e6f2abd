/** Stands for a reader's application. Like Spring Boot, it takes a checkpoint if a property asks for one. */
public class App {
  public static void main(String[] args) throws Exception {
    if (System.getProperty("spring.context.checkpoint") != null) {
      Class.forName("zygote.Zygote").getMethod("checkpoint").invoke(null);
      System.out.println("restored");
    }
  }
}
