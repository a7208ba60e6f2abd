package zygote.fork;

/** Lets a worker leave as soon as its shutdown hooks have run. */
final class Exit implements Runnable {
  /** The JDK runs its own hooks, the application's among them, from ten numbered slots. */
  private static final int LAST_SLOT = 9;

  private Exit() {}

  static void install() throws ReflectiveOperationException {
    Class<?> shutdown = Internals.type("java.lang.Shutdown");
    Internals.method(shutdown, "add", int.class, boolean.class, Runnable.class)
        .invoke(null, LAST_SLOT, false, new Exit());
  }

  /** Whether no other application thread can still read input or hold a file or a port. */
  static boolean isAlone() {
    for (Thread thread : Threads.ofApplication()) {
      if (thread.getState() != Thread.State.WAITING) {
        return false;
      }
    }
    return true;
  }

  @Override
  public void run() {
    afterHooks();
  }

  private static native void afterHooks();
}
