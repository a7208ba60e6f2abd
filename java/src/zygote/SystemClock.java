package zygote;

/** The kernel's clocks. None of them jumps when the wall clock is set. */
public final class SystemClock {
  private static final long NANOS_PER_MILLI = 1_000_000;

  private SystemClock() {}

  /** Nanoseconds since the machine booted, not counting suspend. */
  public static native long uptimeNanos();

  /** Nanoseconds since the machine booted, counting suspend. */
  public static native long elapsedRealtimeNanos();

  /** Nanoseconds of CPU time that the calling thread has used. */
  public static native long currentThreadTimeNanos();

  /** {@link #uptimeNanos} in milliseconds. */
  public static long uptimeMillis() {
    return uptimeNanos() / NANOS_PER_MILLI;
  }

  /** {@link #elapsedRealtimeNanos} in milliseconds. */
  public static long elapsedRealtime() {
    return elapsedRealtimeNanos() / NANOS_PER_MILLI;
  }

  /** {@link #currentThreadTimeNanos} in milliseconds. */
  public static long currentThreadTimeMillis() {
    return currentThreadTimeNanos() / NANOS_PER_MILLI;
  }
}
