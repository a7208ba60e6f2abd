package zygote.boot;

/**
 * Binds the natives of the module {@code zygote.fork}. HotSpot warns about binding those of a named
 * boot module, unless a method of a boot class is the caller.
 */
final class Binder {
  private Binder() {}

  static void bind() {
    bindNatives();
  }

  private static native void bindNatives();
}
