package zygote.fork.reset;

import jdk.internal.vm.annotation.Hidden;

/** The launcher's natives for resetting classes. An <i>outline</i> is its record of one such class. */
final class Catalog {
  static final int HAS_INITIALIZER = 1;
  static final int HAS_DEFAULT_METHOD = 2;
  static final int HAS_STATIC_NATIVE = 4;
  static final int HAS_VARIABLE = 8;

  private Catalog() {}

  /** From now on each class is rewritten as it is loaded. All are reset but those of these packages. */
  static native void start(String[] keptPackages);

  /** Later classes are not reset. Returns why one of the earlier ones could not be rewritten, or null. */
  static native String complete();

  /** Redefines one of the JDK's classes, so that it calls {@link Reflection}. */
  static native void addHooks(Class<?> type, byte[] original);

  /** What a barrier stands for: nothing for its own class, or {@code a/Class}, or {@code a/Class;field}. */
  static native String site(int number);

  /** Returns a class's outline, or -1. */
  static native int find(Object loader, String name);

  static native int traits(int outline);

  /** The names of its static fields, or of only those that the rewriting made variable. */
  static native String[] fields(int outline, boolean wereFinal);

  /** May be called once for each interface, before the VM has initialized it. */
  static native void removeFinal(Class<?> type);

  /** Gives each static field the value that it has before the initializer runs. */
  static native void clear(Class<?> type, int outline);

  @Hidden
  static native void initializeInVm(Class<?> type, int outline);

  @Hidden
  static native void runInitializer(Class<?> type, int outline);

  static native Object[] loadedClasses();

  /** Has a thread throw this. */
  static native void stop(Object thread, Object error);
}
