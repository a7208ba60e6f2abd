package zygote;

/** Threads made by the launcher's thread-create hook. */
public final class NativeThreads {
  private NativeThreads() {}

  /** Runs a task on a new native thread, which is attached under this name until the task ends. */
  public static native void start(String name, boolean daemon, Runnable task);

  /** The names of the hook's threads that are attached now, those of plug-ins too. */
  public static native String[] list();
}
