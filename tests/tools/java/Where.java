public class Where {
  public static void main(String[] args) throws Exception {
    System.out.println(new java.io.File("").getAbsolutePath() + " " + java.nio.file.Path.of("x").toAbsolutePath());
    System.out.println(System.getenv("FLAVOUR") + " " + System.getProperty("jdk.launcher.sourcefile"));
    System.exit(Integer.parseInt(args[0]));
  }
}
