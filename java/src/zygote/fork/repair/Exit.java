package zygote.fork.repair;

import java.lang.reflect.Field;
import java.util.Map;
import java.util.Set;
import zygote.fork.Internals;
import zygote.fork.Threads;

/** Lets a worker leave as soon as its shutdown hooks have run. */
public final class Exit implements Runnable {
  /** The JDK runs its own hooks, the application's among them, from ten numbered slots. */
  private static final int LAST_SLOT = 9;

  private static final int APPLICATION_HOOKS_SLOT = 1;
  private static final int DELETE_ON_EXIT_SLOT = 2;

  /** For some slots, the list of what their hook has to do. */
  private static final Field[] lists = new Field[LAST_SLOT];

  /** The JDK initializes this class when it first maps a file. */
  private static final Class<?> MAPPING = Internals.optionalType("sun.nio.ch.FileChannelImpl$Unmapper");

  /** The JDK initializes this class when it first links a C function. Older ones lack it. */
  private static final Class<?> NATIVE_CALLS = Internals.optionalType("jdk.internal.foreign.CABI");

  private static Runnable[] slots;

  private Exit() {}

  public static void install() throws ReflectiveOperationException {
    Class<?> shutdown = Internals.type("java.lang.Shutdown");
    slots = (Runnable[]) Internals.field(shutdown, "hooks").get(null);
    lists[APPLICATION_HOOKS_SLOT] = Leftovers.hooksField();
    lists[DELETE_ON_EXIT_SLOT] = Leftovers.filesField();
    Internals.method(shutdown, "add", int.class, boolean.class, Runnable.class)
        .invoke(null, LAST_SLOT, false, new Exit());
  }

  /** Whether the VM, after {@code main} has returned, would have nothing left to do or undo. */
  static boolean isFinished() throws ReflectiveOperationException {
    if (Internals.isInitialized(MAPPING) || hasCalledNativeCode()) {
      return false;
    }
    for (Thread thread : Threads.all()) {
      if (thread != Thread.currentThread() && !(thread.isDaemon() && Threads.isHousekeeper(thread))) {
        return false;
      }
    }
    for (int slot = 0; slot < LAST_SLOT; slot++) {
      if (slots[slot] != null && !hasEmptyList(slot)) {
        return false;
      }
    }
    return true;
  }

  /** A list that is null is being worked off. */
  private static boolean hasEmptyList(int slot) throws IllegalAccessException {
    Field list = lists[slot];
    if (list == null) {
      return false;
    }
    synchronized (list.getDeclaringClass()) {
      Object items = list.get(null);
      return items instanceof Map ? ((Map<?, ?>) items).isEmpty() : items != null && ((Set<?>) items).isEmpty();
    }
  }

  public static boolean hasCalledNativeCode() throws ReflectiveOperationException {
    return Internals.isInitialized(NATIVE_CALLS);
  }

  /** Whether closing every descriptor leaves this process without input, files and ports. */
  static boolean isAlone() throws ReflectiveOperationException {
    // A mapping keeps its file open until the process is gone.
    if (Internals.isInitialized(MAPPING)) {
      return false;
    }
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
