package zygote.fork;

import java.lang.reflect.Field;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Lists live platform threads without a safepoint. */
public final class Threads {
  private static final ThreadGroup SYSTEM = root();

  private Threads() {}

  public static List<Thread> all() {
    for (int room = 32; ; room *= 4) {
      Thread[] threads = new Thread[room];
      int count = SYSTEM.enumerate(threads);
      if (count < room) {
        return Arrays.asList(threads).subList(0, count);
      }
    }
  }

  /** All but the calling thread and the JDK's own housekeepers. */
  public static List<Thread> ofApplication() {
    List<Thread> threads = new ArrayList<>();
    for (Thread thread : all()) {
      if (!isHousekeeper(thread) && thread != Thread.currentThread()) {
        threads.add(thread);
      }
    }
    return threads;
  }

  /** The VM's addresses for the calling thread, and then for the application's other threads. */
  static long[] addresses() throws ReflectiveOperationException {
    Field address = Internals.field(Thread.class, "eetop");
    List<Thread> threads = ofApplication();
    threads.add(0, Thread.currentThread());
    long[] addresses = new long[threads.size()];
    for (int i = 0; i < addresses.length; i++) {
      addresses[i] = address.getLong(threads.get(i));
    }
    return addresses;
  }

  public static boolean isHousekeeper(Thread thread) {
    ThreadGroup group = thread.getThreadGroup();
    return group == null || group == SYSTEM || group.getName().equals("InnocuousThreadGroup");
  }

  private static ThreadGroup root() {
    ThreadGroup group = Thread.currentThread().getThreadGroup();
    while (group.getParent() != null) {
      group = group.getParent();
    }
    return group;
  }
}
