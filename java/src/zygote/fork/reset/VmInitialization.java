package zygote.fork.reset;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import jdk.internal.misc.Unsafe;
import jdk.internal.vm.annotation.Hidden;
import zygote.fork.Internals;

/**
 * Has the VM initialize a class for a worker's barrier. The VM keeps the order, makes other threads wait, and throws
 * the errors. What is left to do here comes from barriers that stand inside a method, and not before its call.
 */
final class VmInitialization {
  static final int RUNNING = Catalog.stateInVm(false);
  static final int DONE = Catalog.stateInVm(true);

  private static final Unsafe UNSAFE = Unsafe.getUnsafe();

  /** Where a {@link Class} has the lock on which threads wait for its initializer, or -1 if the VM never drops it. */
  private static final long LOCK_OFFSET = findLock();

  /** A chain of causes can be a circle. */
  private static final int MOST_CAUSES = 32;

  private VmInitialization() {}

  /** Its fields make its {@link Class} large enough to be searched. */
  private static final class Probe {
    static final int SEARCHED_BYTES = 192;

    static long a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p;

    static {
      a = 0;
    }
  }

  /** Reflection does not show that field. It is the one that becomes null as a class is initialized. */
  private static long findLock() {
    int width = UNSAFE.arrayIndexScale(Object[].class);
    boolean[] wasSet = new boolean[Probe.SEARCHED_BYTES];
    for (int offset = Long.BYTES; offset < wasSet.length; offset += width) {
      wasSet[offset] = isSet(offset, width);
    }
    Catalog.initializeInVm(Probe.class, true);
    for (int offset = Long.BYTES; offset < wasSet.length; offset += width) {
      if (wasSet[offset] && !isSet(offset, width)) {
        return offset;
      }
    }
    return -1;
  }

  private static boolean isSet(long offset, int width) {
    return (width == Long.BYTES ? UNSAFE.getLong(Probe.class, offset) : UNSAFE.getInt(Probe.class, offset)) != 0;
  }

  /** Gives a class what the VM needs to initialize it again. */
  static void prepare(ClassState state) {
    if (LOCK_OFFSET >= 0 && state.stateInVm() == DONE) {
      Internals.putReference(state.type, LOCK_OFFSET, new int[0]);
    }
  }

  /** Returns false if the barrier has not had the class initialized, since a constructor called it. */
  @Hidden
  static boolean run(ClassState state, int site) {
    int place = Catalog.place(site);
    if (place == Catalog.IN_CONSTRUCTOR && state.stateInVm() >= RUNNING && isCalledByConstructor(state)) {
      return false;
    }
    try {
      awaitTurn(state);
      if (place == Catalog.IN_SYNCHRONIZED_STATIC_METHOD) {
        awaitWithoutLock(state.type);
      }
      Catalog.initializeInVm(state.type, state.has(Catalog.HAS_INITIALIZER));
    } catch (Error error) {
      if (place != Catalog.BEFORE_USE) {
        removeMethod(error, new Throwable().getStackTrace());
      }
      throw error;
    } finally {
      if (state.first == Thread.currentThread()) {
        state.first = null;
      }
    }
    return true;
  }

  /** A call of {@code super} neither waits for the superclass, nor minds that its initializer has failed. */
  @Hidden
  private static boolean isCalledByConstructor(ClassState state) {
    StackWalker.StackFrame caller = Callers.find(1);
    return caller != null && caller.getMethodName().equals("<init>")
        && state.type.isAssignableFrom(caller.getDeclaringClass());
  }

  /** Lets one thread at a time go to the VM, so that the others can see whether they have to wait for it. */
  private static void awaitTurn(ClassState state) {
    for (; state.stateInVm() < RUNNING; Thread.yield()) {
      synchronized (state) {
        if (state.first == null || state.first == Thread.currentThread()) {
          state.first = Thread.currentThread();
          return;
        }
      }
    }
  }

  /** The method has taken the class's lock before its barrier, and the initializer may need that lock. */
  private static void awaitWithoutLock(Class<?> type) {
    boolean wasInterrupted = false;
    while (Catalog.isBeingInitializedByAnotherThread(type)) {
      try {
        type.wait(1);
      } catch (InterruptedException later) {
        wasInterrupted = true;
      }
    }
    if (wasInterrupted) {
      Thread.currentThread().interrupt();
    }
  }

  /** In a new JVM, the method with the barrier would not have been entered. It is the first of these frames. */
  private static void removeMethod(Throwable error, StackTraceElement[] here) {
    Throwable each = error;
    for (int depth = 0; each != null && depth < MOST_CAUSES; depth++, each = each.getCause()) {
      List<StackTraceElement> frames = new ArrayList<>(Arrays.asList(each.getStackTrace()));
      int start = frames.size() - here.length;
      if (start >= 0 && frames.subList(start, frames.size()).equals(Arrays.asList(here))) {
        frames.remove(start);
        each.setStackTrace(frames.toArray(new StackTraceElement[0]));
      }
    }
  }
}
