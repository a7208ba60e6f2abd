package zygote.fork.repair;

import java.util.ArrayList;
import java.util.List;
import zygote.fork.NativeText;

/** Turns a copy of the zygote's Java state into that of a new process. */
public final class Worker {
  private static boolean reloadsEnvironment;
  private static boolean refreshesIdentity;

  private Worker() {}

  /** Without application code, what the JDK has not cached by now stays uncached until a run. */
  public static void plan(boolean applicationCode) throws ReflectiveOperationException {
    reloadsEnvironment = Environment.isCached() || applicationCode;
    refreshesIdentity = ProcessIdentity.isCached() || applicationCode;
    if (applicationCode) {
      Timers.plan();
    }
  }

  /**
   * @param directory the working directory, or null if it is the zygote's
   * @param outIsTerminal whether standard output is a terminal while the template's was not
   * @param errIsTerminal the same for standard error
   * @param arguments each followed by a zero byte
   * @return the arguments for {@code main}
   */
  static String[] specialize(
      byte[] command, byte[] directory, boolean outIsTerminal, boolean errIsTerminal, byte[] arguments)
      throws ReflectiveOperationException {
    System.setProperty("sun.java.command", new String(command, NativeText.CHARSET));
    if (directory != null) {
      Directory.moveTo(new String(directory, NativeText.CHARSET));
    }
    if (outIsTerminal || errIsTerminal) {
      Streams.adaptTo(outIsTerminal, errIsTerminal);
    }
    if (reloadsEnvironment) {
      Environment.reload();
    }
    if (refreshesIdentity) {
      ProcessIdentity.refresh();
    }
    Randomness.reseed();
    Timers.skipMissedTicks();
    LogRolling.restart();
    return split(arguments);
  }

  /** Applies a {@code -D} option, given without those two characters. */
  public static void setProperty(String option) throws ReflectiveOperationException {
    int equals = option.indexOf('=');
    String name = equals < 0 ? option : option.substring(0, equals);
    String value = equals < 0 ? "" : option.substring(equals + 1);
    // Only the check of a warm template passes this one. For any other run it is in the key.
    if (name.equals("java.io.tmpdir")) {
      TemporaryDirectory.moveTo(value);
    } else {
      System.setProperty(name, value);
    }
  }

  /** Runs a worker's first and last steps to no effect, so that they are linked and compiled. */
  public static void exercise() throws ReflectiveOperationException {
    specialize(new byte[] {'a'}, null, false, false, new byte[] {'a', 0});
    Directory.exercise();
    Exit.isFinished();
    Exit.isAlone();
    Exit.hasCalledNativeCode();
  }

  private static String[] split(byte[] terminated) {
    List<String> words = new ArrayList<>();
    for (int start = 0, end = 0; end < terminated.length; end++) {
      if (terminated[end] == 0) {
        words.add(new String(terminated, start, end - start, NativeText.CHARSET));
        start = end + 1;
      }
    }
    return words.toArray(new String[0]);
  }
}
