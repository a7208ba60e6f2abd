package zygote.fork.reset;

import jdk.internal.vm.annotation.Hidden;

/** The launcher's natives for resetting classes. An <i>outline</i> is its record of one such class. */
final class Catalog {
  static final int HAS_INITIALIZER = 1;
  static final int HAS_DEFAULT_METHOD = 2;
  static final int HAS_STATIC_NATIVE = 4;
  static final int HAS_VARIABLE = 8;

  // Where a barrier can stand.
  static final int BEFORE_USE = 0;
  static final int IN_SYNCHRONIZED_STATIC_METHOD = 2;
  static final int IN_CONSTRUCTOR = 3;

  private Catalog() {}

  /**
   * From now on each class is rewritten as it is loaded. All are reset but the early ones, and those of these
   * packages whose names do not start with one of the exceptions.
   */
  static native void start(String[] early, String[] packages, String[] exceptions);

  /** Rewrites classes that are loaded already. Each comes with the bytes of its class file. */
  static native void rewriteEarly(Object[] classes, Object[] originals);

  /** Null, unless a class could not be rewritten. It completes the sentence "The program ...". */
  static native String fault();

  /** Later classes are not rewritten. */
  static native void complete();

  /** What a barrier stands for: nothing for its own class, or {@code a/Class}, or {@code a/Class;field}. */
  static native String site(int number);

  static native int place(int site);

  /** Returns a class's outline, or -1. */
  static native int find(Object loader, String name);

  static native int traits(int outline);

  /** The names of its static fields, or of only those that the rewriting made variable. */
  static native String[] fields(int outline, boolean wereFinal);

  /** Must be called before the VM has initialized the interface. */
  static native void removeFinal(Class<?> type, int outline);

  /** Gives each static field the value that it has before the initializer runs. */
  static native void clear(Class<?> type, int outline);

  @Hidden
  static native void initializeInVm(Class<?> type, boolean hasInitializer);

  @Hidden
  static native void runInitializer(Class<?> type, int outline);

  /** The VM's number for a class that is initialized, or else for one that is being initialized. */
  static native int stateInVm(boolean isDone);

  /** Where the VM keeps that number, in one byte. */
  static native long addressOfState(Class<?> type);

  static native boolean isBeingInitializedByAnotherThread(Class<?> type);

  /** Once the VM is frozen, it is made to believe that it has not initialized this class. */
  static native void handBackLater(Class<?> type, int outline);

  /** Says that a barrier is passed after the last reset, which must not happen until the VM is frozen. */
  static native void noteBarrier();

  static native Object[] loadedClasses();

  /** Has a thread throw this. */
  static native void stop(Object thread, Object error);
}
