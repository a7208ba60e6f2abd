package zygote;

import java.util.ArrayDeque;
import java.util.Objects;

/** The end of start-up, and the quickest way out. */
public final class RuntimeInit {
  private static final ArrayDeque<Runnable> pending = new ArrayDeque<>();

  private RuntimeInit() {}

  /**
   * Runs a callback once natives are registered and classes preloaded: before {@code main}, and in
   * the zygote when forking. If start-up has finished, it runs at once.
   */
  public static void onFinishInit(Runnable callback) {
    Objects.requireNonNull(callback);
    synchronized (pending) {
      if (deferFinishInit()) {
        pending.add(callback);
        return;
      }
    }
    callback.run();
  }

  /** Whether start-up has finished. */
  public static native boolean isInitFinished();

  /** Ends the process now. No shutdown hook or native exit handler runs, and nothing is flushed. */
  public static native void exitWithoutCleanup(int status);

  /** Asks the launcher to call {@link #finishInit}. False if it is too late for that. */
  private static native boolean deferFinishInit();

  private static void finishInit() {
    while (true) {
      Runnable callback;
      synchronized (pending) {
        callback = pending.poll();
      }
      if (callback == null) {
        return;
      }
      callback.run();
    }
  }
}
