package zygote.fork.template;

import java.io.InputStream;
import java.io.PrintStream;
import java.lang.reflect.Field;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import zygote.fork.Internals;
import zygote.fork.Threads;
import zygote.fork.repair.Leftovers;
import zygote.fork.repair.Streams;

/** The state that {@code main} starts from, put back after each warm-up run. */
public final class Warmup {
  private static final int JOIN_MILLIS = 20;

  private static volatile boolean exited;

  private final Thread main = Thread.currentThread();
  private final String name = main.getName();
  private final int priority = main.getPriority();
  private final ClassLoader loader = main.getContextClassLoader();
  private final Thread.UncaughtExceptionHandler handler = main.getUncaughtExceptionHandler();
  private final Thread.UncaughtExceptionHandler fallback = Thread.getDefaultUncaughtExceptionHandler();
  private final InputStream in = System.in;
  private final PrintStream out = System.out;
  private final PrintStream err = System.err;
  private final Field threadCounter = threadCounter();
  private final int threadNumber = threadCounter.getInt(null);
  private final AtomicInteger poolCounter = poolCounter();
  private final int poolNumber = poolCounter.get();
  private final Leftovers leftovers = new Leftovers();
  private List<Thread> earlierThreads;

  public Warmup() throws ReflectiveOperationException {
    Streams.reset();
  }

  /** Stands in for {@code System.exit} and {@code Runtime.halt} in the zygote. */
  static void trapExit() {
    exited = true;
    throw new Error("System.exit was called in the zygote");
  }

  public void beginRun(String command) {
    exited = false;
    earlierThreads = Threads.ofApplication();
    System.setProperty("sun.java.command", command);
  }

  void endRun(Throwable thrown) throws Throwable {
    awaitEnd(thrown);
    restore();
  }

  /** Waits as the VM would have, and throws what {@code main} threw unless it was exiting. */
  public void awaitEnd(Throwable thrown) throws Throwable {
    if (thrown != null && !exited) {
      throw thrown;
    }
    Thread.interrupted();
    awaitNewThreads();
  }

  public void restore() throws ReflectiveOperationException {
    main.setName(name);
    main.setPriority(priority);
    main.setContextClassLoader(loader);
    main.setUncaughtExceptionHandler(handler == main.getThreadGroup() ? null : handler);
    Thread.setDefaultUncaughtExceptionHandler(fallback);
    System.setIn(in);
    System.setOut(out);
    System.setErr(err);
    threadCounter.setInt(null, threadNumber);
    poolCounter.set(poolNumber);
    leftovers.clear();
    Streams.reset();
  }

  private void awaitNewThreads() throws InterruptedException {
    boolean waited = true;
    while (waited && !exited) {
      waited = false;
      for (Thread thread : Threads.ofApplication()) {
        if (!thread.isDaemon() && !earlierThreads.contains(thread)) {
          thread.join(JOIN_MILLIS);
          waited = true;
        }
      }
    }
  }

  /** The number in the next unnamed thread's name. */
  private static Field threadCounter() throws NoSuchFieldException {
    Class<?> numbering = Internals.optionalType("java.lang.Thread$ThreadNumbering");
    return numbering == null
        ? Internals.field(Thread.class, "threadInitNumber")
        : Internals.field(numbering, "next");
  }

  private static AtomicInteger poolCounter() throws ReflectiveOperationException {
    Class<?> factory = Internals.type("java.util.concurrent.Executors$DefaultThreadFactory");
    return (AtomicInteger) Internals.field(factory, "poolNumber").get(null);
  }
}
