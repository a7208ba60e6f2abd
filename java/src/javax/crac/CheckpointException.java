package javax.crac;

/** No checkpoint was taken. The causes are its suppressed exceptions. */
public class CheckpointException extends Exception {
  private static final long serialVersionUID = 1;

  public CheckpointException() {}
}
