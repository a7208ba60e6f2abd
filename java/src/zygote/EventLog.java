package zygote;

/** Numbered events for the launcher's log, at level info under target {@code event}. */
public final class EventLog {
  private EventLog() {}

  /** Logs an event with its values, each as {@link String#valueOf(Object)} gives it. */
  public static void writeEvent(int tag, Object... values) {
    String[] texts = new String[values.length];
    for (int i = 0; i < values.length; i++) {
      texts[i] = String.valueOf(values[i]);
    }
    write(tag, texts);
  }

  private static native void write(int tag, String[] values);
}
