package zygote;

import java.io.IOException;

/** A failed system call. */
public final class ErrnoException extends IOException {
  private static final long serialVersionUID = 1;

  /** The call's name, such as {@code stat}. */
  public final String functionName;

  /** The C library's error number. */
  public final int errno;

  ErrnoException(String functionName, int errno, String message) {
    super(message);
    this.functionName = functionName;
    this.errno = errno;
  }
}
