package zygote.fork.checkpoint;

import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.UndeclaredThrowableException;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BooleanSupplier;
import javax.crac.Core;
import javax.crac.RestoreException;
import zygote.Zygote;
import zygote.fork.Internals;
import zygote.fork.Threads;
import zygote.fork.repair.LogRolling;

/**
 * A fork point inside {@code main}. The thread that asks for it runs the application's callbacks
 * itself, since they may need the locks that it holds. In between, it waits while the launcher's
 * thread freezes and forks the VM.
 */
final class Checkpoint {
  /** The launcher knows these by their order. */
  private enum Stage {
    RUNNING,
    PREPARING,
    WAITING,
    FAILED,
    THREW,
    ENDED
  }

  private static final long LOOK_MILLIS = 100;

  private static final AtomicReference<Stage> stage = new AtomicReference<>(Stage.RUNNING);
  private static final Semaphore requested = new Semaphore(0);
  private static final Semaphore forked = new Semaphore(0);

  private static Thread main;
  private static String[] learned;
  private static volatile boolean mainReturned;
  private static volatile Thread requester;
  private static volatile Throwable failure;

  private Checkpoint() {}

  static void startMain(String command, String[] learnedClasses) throws ReflectiveOperationException {
    learned = learnedClasses;
    System.setProperty("sun.java.command", command);
    Internals.field(Zygote.class, "checkpointer").set(null, (BooleanSupplier) Checkpoint::take);
    TemporaryFolders.watch();
    main = new Thread(() -> mainReturned = callMain() == 0, "main");
    Thread.currentThread().setName("launcher");
    main.start();
  }

  /** Waits a moment for the program's request. Returns the ordinal of the stage that it is at. */
  static int awaitStage() throws InterruptedException, ReflectiveOperationException {
    requested.tryAcquire(LOOK_MILLIS, TimeUnit.MILLISECONDS);
    if (!main.isAlive() && !(mainReturned && hasOtherUserThreads())) {
      stage.compareAndSet(Stage.RUNNING, mainReturned ? Stage.ENDED : Stage.THREW);
    }
    Stage reached = stage.get();
    if (reached == Stage.WAITING) {
      Origins.reportOpen();
      TemporaryFolders.record();
      LogRolling.plan();
    }
    return reached.ordinal();
  }

  /** What the callbacks threw, or where they are if they have not returned. */
  static String obstacle() {
    if (failure == null) {
      return "a callback is still" + Origins.format(requester.getStackTrace());
    }
    StringBuilder text = new StringBuilder("a callback refused the checkpoint:");
    boolean isList = failure instanceof javax.crac.CheckpointException;
    for (Throwable each : isList ? failure.getSuppressed() : new Throwable[] {failure}) {
      // Reflection and proxies wrap what the application threw.
      while (each instanceof InvocationTargetException || each instanceof UndeclaredThrowableException) {
        each = each.getCause();
      }
      text.append("\n  ").append(each).append(Origins.format(each.getStackTrace()));
    }
    return text.toString();
  }

  /** Runs in a worker. Returns the status that {@code java} would exit with after {@code main}. */
  static int resume() {
    forked.release();
    while (main.isAlive()) {
      try {
        main.join();
      } catch (InterruptedException ignored) {
        // Under java no such thread exists, so the interrupt was not meant for this one.
      }
    }
    return mainReturned ? 0 : 1;
  }

  private static boolean hasOtherUserThreads() {
    return Threads.ofApplication().stream().anyMatch(thread -> !thread.isDaemon());
  }

  /** Stands behind {@link Zygote#checkpoint}. */
  private static boolean take() {
    if (!stage.compareAndSet(Stage.RUNNING, Stage.PREPARING)) {
      return false;
    }
    requester = Thread.currentThread();
    try {
      loadLearned(requester.getContextClassLoader());
      Core.getGlobalContext().beforeCheckpoint(null);
      runCallbacks("runBeforeFreeze");
      stage.set(Stage.WAITING);
    } catch (Throwable thrown) {
      failure = thrown;
      stage.set(Stage.FAILED);
    }
    requested.release();
    // A template whose checkpoint failed ends while this waits.
    forked.acquireUninterruptibly();
    TemporaryFolders.restore();
    try {
      runCallbacks("runAfterFork");
      Core.getGlobalContext().afterRestore(null);
    } catch (ReflectiveOperationException | RestoreException thrown) {
      Throwable cause = thrown instanceof InvocationTargetException ? thrown.getCause() : thrown;
      throw new IllegalStateException("a callback failed after the checkpoint", cause);
    }
    return true;
  }

  /** Loads and links the classes that earlier workers needed. No initializer runs. */
  private static void loadLearned(ClassLoader loader) {
    for (String name : learned) {
      try {
        Internals.link(Class.forName(name, false, loader));
      } catch (ReflectiveOperationException | LinkageError | RuntimeException failure) {
        // It was generated, or belongs to another loader or an earlier release.
      }
    }
    learned = null;
  }

  private static void runCallbacks(String method) throws ReflectiveOperationException {
    Internals.method(Zygote.class, method).invoke(null);
  }

  /** Returns 0 if {@code main} returned, and throws what it threw. */
  private static native int callMain();
}
