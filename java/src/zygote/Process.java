package zygote;

/** This process's ids, name and priorities, and signals to others. */
public final class Process {
  public static final int SIGNAL_HUP = 1;
  public static final int SIGNAL_INT = 2;
  public static final int SIGNAL_QUIT = 3;
  public static final int SIGNAL_KILL = 9;
  public static final int SIGNAL_TERM = 15;

  private Process() {}

  /** This process's id. */
  public static native int myPid();

  /** The parent's id. A worker's parent is its supervisor; see {@link Zygote#callerPid}. */
  public static native int myPpid();

  /** The kernel's id of the calling thread. */
  public static native int myTid();

  /** The real user id. */
  public static native int myUid();

  /** The real group id. */
  public static native int myGid();

  /** The name that {@code ps -o comm} and {@code top} show. */
  public static native String getProcessName() throws ErrnoException;

  /** Sets that name. The kernel keeps 15 bytes, so a longer one is cut between characters. */
  public static native void setProcessName(String name) throws ErrnoException;

  /** A thread's niceness, from -20 (favoured) to 19. */
  public static native int getThreadPriority(int tid) throws ErrnoException;

  /** Sets a thread's niceness. Lowering it needs privilege. */
  public static native void setThreadPriority(int tid, int priority) throws ErrnoException;

  /** Sends a signal to one process, so {@code pid} must be positive. Signal 0 only checks. */
  public static native void sendSignal(int pid, int signal) throws ErrnoException;
}
