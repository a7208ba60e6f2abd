package zygote;

import java.util.List;
import java.util.Objects;
import java.util.concurrent.CopyOnWriteArrayList;

/** Tells a program how it was started, and lets preloaded state follow a fork. */
public final class Zygote {
  private static final List<Runnable> beforeFreeze = new CopyOnWriteArrayList<>();
  private static final List<Runnable> afterFork = new CopyOnWriteArrayList<>();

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
  }

  private static void runAfterFork() {
    for (Runnable callback : afterFork) {
      callback.run();
    }
  }
}
