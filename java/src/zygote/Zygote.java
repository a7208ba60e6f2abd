package zygote;

import java.util.List;
import java.util.Objects;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BooleanSupplier;

/** Tells a program how it was started, and lets preloaded state follow a fork. */
public final class Zygote {
  private static final List<Runnable> beforeFreeze = new CopyOnWriteArrayList<>();
  private static final List<Runnable> afterFork = new CopyOnWriteArrayList<>();

  /** The launcher sets this under {@code --checkpoint}. */
  private static volatile BooleanSupplier checkpointer;

  private Zygote() {}

  /** Whether this process is a worker. False in a direct run, and during preload and warm-up. */
  public static native boolean isWorker();

  /** This worker's place in a {@code --workers} pool, from 0, or -1 outside a pool. */
  public static native int workerIndex();

  /** The pid of the launcher that asked for this run. Outside a worker, this process's own. */
  public static native int callerPid();

  /** The user id of the launcher that asked for this run. */
  public static native int callerUid();

  /**
   * Tells the pool that this worker is ready, whatever it accepts on. Outside a pool's worker it
   * does nothing.
   */
  public static native void ready();

  /**
   * Under {@code --checkpoint}, forks the pool's workers here. Each of them returns true from this
   * call, and the template never returns. Without that option, and on any later call, it returns
   * false at once.
   *
   * @throws IllegalStateException in a worker, if an after-fork callback or a resource failed
   */
  public static boolean checkpoint() {
    BooleanSupplier current = checkpointer;
    return current != null && current.getAsBoolean();
  }

  /**
   * Runs a callback in the zygote after preload and warm-up, last registered first. Close sockets
   * and clear caches here. If it throws, the zygote is refused. A direct run never calls it.
   */
  public static void beforeFreeze(Runnable callback) {
    beforeFreeze.add(0, Objects.requireNonNull(callback));
  }

  /**
   * Runs a callback in each worker just before {@code main}, in order of registration. If it
   * throws, the run ends as if {@code main} had. A direct run never calls it.
   */
  public static void afterFork(Runnable callback) {
    afterFork.add(Objects.requireNonNull(callback));
  }

  private static void runBeforeFreeze() {
    for (Runnable callback : beforeFreeze) {
      callback.run();
    }
    // A checkpoint runs them before the launcher would.
    beforeFreeze.clear();
  }

  private static void runAfterFork() {
    for (Runnable callback : afterFork) {
      callback.run();
    }
  }
}
