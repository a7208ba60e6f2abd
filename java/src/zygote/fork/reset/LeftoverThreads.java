package zygote.fork.reset;

import java.lang.reflect.Field;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.ForkJoinWorkerThread;
import java.util.concurrent.ThreadPoolExecutor;
import zygote.fork.Internals;
import zygote.fork.Threads;

/** Ends the threads that a rehearsed run has left, as the end of its process would. */
public final class LeftoverThreads {
  private static final long PATIENCE_NANOS = 5_000_000_000L;
  private static final long NANOS_BEFORE_KILLING_CHILDREN = 100_000_000;
  private static final int JOIN_MILLIS = 2;

  /** An error that is thrown into the JDK's code could leave its state broken, so waiting threads go first. */
  private static final long NANOS_BEFORE_STOPPING_BUSY_THREADS = 1_000_000_000L;

  private final List<Thread> earlier = Threads.all();

  public void end() throws ReflectiveOperationException, InterruptedException {
    long started = System.nanoTime();
    for (List<Thread> left = ofProgram(); !left.isEmpty(); left = ofProgram()) {
      long waited = System.nanoTime() - started;
      if (waited > PATIENCE_NANOS) {
        throw new IllegalStateException("the program's thread \"" + left.get(0).getName() + "\" cannot be ended");
      }
      if (waited > NANOS_BEFORE_KILLING_CHILDREN) {
        // A thread may be reading what one of them writes.
        ProcessHandle.current().descendants().forEach(ProcessHandle::destroyForcibly);
      }
      for (Thread thread : left) {
        thread.setUncaughtExceptionHandler((same, error) -> {});
        askToEnd(thread, waited > NANOS_BEFORE_STOPPING_BUSY_THREADS);
      }
      left.get(0).join(JOIN_MILLIS);
    }
    for (Thread thread : Threads.all()) {
      if (!earlier.contains(thread)) {
        disinherit(thread);
      }
    }
  }

  /** One of the JDK's threads stays, but without what it took from the thread of the program that started it. */
  private static void disinherit(Thread thread) throws ReflectiveOperationException {
    Field loader = Internals.field(Thread.class, "contextClassLoader");
    if (loader.get(thread) != null) {
      loader.set(thread, ClassLoader.getSystemClassLoader());
    }
    Internals.field(Thread.class, "inheritableThreadLocals").set(thread, null);
    if (thread.getState() == Thread.State.WAITING || thread.getState() == Thread.State.TIMED_WAITING) {
      Internals.field(Thread.class, "threadLocals").set(thread, null);
    }
    Field permissions = Internals.optionalField(Thread.class, "inheritedAccessControlContext");
    if (permissions != null) {
      Internals.set(permissions, thread, permissions.get(Thread.currentThread()));
    }
  }

  private static void askToEnd(Thread thread, boolean evenIfBusy) throws ReflectiveOperationException {
    // A pool would replace a thread that dies, and the common pool cannot be shut down.
    if (thread instanceof ForkJoinWorkerThread) {
      Internals.set(Internals.field(ForkJoinPool.class, "factory"), ((ForkJoinWorkerThread) thread).getPool(), null);
    }
    ThreadPoolExecutor executor = executorOf(thread);
    if (executor != null && !executor.isShutdown()) {
      executor.shutdownNow();
    } else if (evenIfBusy || thread.getState() == Thread.State.WAITING || thread.getState() == Thread.State.TIMED_WAITING) {
      Catalog.stop(thread, new Error("the rehearsed run is over"));
    }
    if (evenIfBusy) {
      // This ends a wait for a channel.
      thread.interrupt();
    }
  }

  private List<Thread> ofProgram() throws ReflectiveOperationException {
    List<Thread> threads = Threads.ofApplication();
    for (Thread thread : threads.toArray(new Thread[0])) {
      if (earlier.contains(thread) || belongsToJdk(thread)) {
        threads.remove(thread);
      }
    }
    return threads;
  }

  /** Such a thread serves later runs, because a class that is not reset counts on it. */
  private static boolean belongsToJdk(Thread thread) throws ReflectiveOperationException {
    if (Classes.isReset(thread.getClass())) {
      return false;
    }
    ThreadPoolExecutor executor = executorOf(thread);
    if (executor != null) {
      Class<?> factory = executor.getThreadFactory().getClass();
      boolean isPublicKind = factory.getNestHost() == Executors.class || factory.getName().contains("ThreadBuilders");
      return isKept(factory) && !isPublicKind;
    }
    Object task = taskOf(thread);
    if (task != null && !isKept(task.getClass())) {
      return false;
    }
    return thread.getClass() != Thread.class || (task != null && !task.getClass().getName().startsWith("java."));
  }

  /** A lambda belongs to the class that it is written in. */
  private static boolean isKept(Class<?> type) {
    return type.getClassLoader() == null && !Classes.isReset(type) && !Classes.isReset(type.getNestHost());
  }

  private static ThreadPoolExecutor executorOf(Thread thread) throws ReflectiveOperationException {
    Object task = taskOf(thread);
    if (task == null || task.getClass().getNestHost() != ThreadPoolExecutor.class) {
      return null;
    }
    Field outer = Internals.optionalField(task.getClass(), "this$0");
    return outer == null ? null : (ThreadPoolExecutor) outer.get(task);
  }

  /** JDK 19 moved it to an object of its own. */
  private static Object taskOf(Thread thread) throws ReflectiveOperationException {
    Field holder = Internals.optionalField(Thread.class, "holder");
    return holder == null
        ? Internals.field(Thread.class, "target").get(thread)
        : Internals.field(holder.getType(), "task").get(holder.get(thread));
  }
}
