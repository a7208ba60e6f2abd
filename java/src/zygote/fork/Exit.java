package zygote.fork;

import java.lang.reflect.Field;
import java.util.Map;

/** Lets a worker leave as soon as its shutdown hooks have run. */
final class Exit implements Runnable {
  /** The JDK runs its own hooks, the application's among them, from ten numbered slots. */
  private static final int LAST_SLOT = 9;

  private static final int APPLICATION_SLOT = 1;

  private static Runnable[] slots;
  private static Field applicationHooks;

  private Exit() {}

  static void install() throws ReflectiveOperationException {
    Class<?> shutdown = Internals.type("java.lang.Shutdown");
    slots = (Runnable[]) Internals.field(shutdown, "hooks").get(null);
    applicationHooks = Internals.field(Internals.type("java.lang.ApplicationShutdownHooks"), "hooks");
    Internals.method(shutdown, "add", int.class, boolean.class, Runnable.class)
        .invoke(null, LAST_SLOT, false, new Exit());
  }

  /** Whether the VM, after {@code main} has returned, would find no application thread and no hook. */
  static boolean isFinished() throws IllegalAccessException {
    for (Thread thread : Threads.all()) {
      if (thread != Thread.currentThread() && !(thread.isDaemon() && Threads.isHousekeeper(thread))) {
        return false;
      }
    }
    for (int slot = 0; slot < LAST_SLOT; slot++) {
      if (slots[slot] != null && !(slot == APPLICATION_SLOT && hasNoApplicationHook())) {
        return false;
      }
    }
    return true;
  }

  private static boolean hasNoApplicationHook() throws IllegalAccessException {
    synchronized (applicationHooks.getDeclaringClass()) {
      Map<?, ?> hooks = (Map<?, ?>) applicationHooks.get(null);
      // Null means that they are running.
      return hooks != null && hooks.isEmpty();
    }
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
