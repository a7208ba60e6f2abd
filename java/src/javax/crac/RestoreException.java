package javax.crac;

/** A resource failed after the checkpoint. The causes are its suppressed exceptions. */
public class RestoreException extends Exception {
  private static final long serialVersionUID = 1;

  public RestoreException() {}
}
