package zygote.fork;

/** Turns a copy of the zygote's Java state into that of a new process. */
final class Worker {
  private Worker() {}

  /**
   * @param directory the working directory, or null if it is the zygote's
   * @param terminals bit n is set if descriptor n is a terminal and the zygote's was not
   */
  static void specialize(String command, String directory, int terminals)
      throws ReflectiveOperationException {
    System.setProperty("sun.java.command", command);
    if (directory != null) {
      Directory.moveTo(directory);
    }
    if (terminals != 0) {
      Streams.adaptTo(terminals);
    }
    Environment.reload();
    ProcessIdentity.refresh();
    Randomness.reseed();
  }

  /** Runs a worker's first and last steps to no effect, so that they are linked and compiled. */
  static void rehearse() throws ReflectiveOperationException {
    specialize(System.getProperty("sun.java.command"), null, 0);
    Directory.rehearse();
    Exit.isAlone();
  }
}
