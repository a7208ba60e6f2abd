package zygote;

import java.io.PrintWriter;
import java.io.StringWriter;

/** Messages for the launcher's log, under target {@code java}. {@code LAUNCHER_LOG} shows them. */
public final class Log {
  public static final int VERBOSE = 2;
  public static final int DEBUG = 3;
  public static final int INFO = 4;
  public static final int WARN = 5;
  public static final int ERROR = 6;

  private Log() {}

  /** Whether messages of this priority are shown. */
  public static native boolean isLoggable(int priority);

  /** Logs one line. Control characters in the tag and the message are escaped. */
  public static native void println(int priority, String tag, String message);

  /** Logs at {@link #VERBOSE}. */
  public static void v(String tag, String message) {
    println(VERBOSE, tag, message);
  }

  /** Logs at {@link #DEBUG}. */
  public static void d(String tag, String message) {
    println(DEBUG, tag, message);
  }

  /** Logs at {@link #INFO}. */
  public static void i(String tag, String message) {
    println(INFO, tag, message);
  }

  /** Logs at {@link #WARN}. */
  public static void w(String tag, String message) {
    println(WARN, tag, message);
  }

  /** Logs at {@link #ERROR}. */
  public static void e(String tag, String message) {
    println(ERROR, tag, message);
  }

  /** Logs at {@link #ERROR}, with a stack trace. */
  public static void e(String tag, String message, Throwable cause) {
    StringWriter trace = new StringWriter();
    cause.printStackTrace(new PrintWriter(trace));
    println(ERROR, tag, message + ": " + trace);
  }
}
