package zygote.fork;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Lists live platform threads without a safepoint. */
final class Threads {
  private static final ThreadGroup SYSTEM = root();

  private Threads() {}

  static List<Thread> all() {
    for (int room = 32; ; room *= 4) {
      Thread[] threads = new Thread[room];
      int count = SYSTEM.enumerate(threads);
      if (count < room) {
        return Arrays.asList(threads).subList(0, count);
      }
    }
  }

  /** All but the calling thread and the JDK's own housekeepers. */
  static List<Thread> ofApplication() {
    List<Thread> threads = new ArrayList<>();
    for (Thread thread : all()) {
      if (!isHousekeeper(thread) && thread != Thread.currentThread()) {
        threads.add(thread);
      }
    }
    return threads;
  }

  static boolean isHousekeeper(Thread thread) {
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
