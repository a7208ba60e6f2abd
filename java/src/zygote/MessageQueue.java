package zygote;

import java.io.FileDescriptor;
import java.util.HashMap;
import java.util.Map;
import java.util.Objects;

/**
 * Waits for descriptors and wake-ups with epoll and an eventfd. One thread polls; any may call the
 * rest. After {@link #close}, every other method throws {@link IllegalStateException}.
 */
public final class MessageQueue implements AutoCloseable {
  public static final int EVENT_INPUT = 1;
  public static final int EVENT_OUTPUT = 2;

  /** An error or a hang-up. It is reported whether asked for or not. */
  public static final int EVENT_ERROR = 4;

  /** Called on the polling thread when a descriptor is ready. */
  public interface Listener {
    /** Returns the events to wait for next, or 0 to be removed. */
    int onEvents(int events);
  }

  private final long handle;
  private final Map<Integer, Listener> listeners = new HashMap<>();

  /** Opens a queue. One that is open when the zygote freezes prevents forking. */
  public MessageQueue() throws ErrnoException {
    handle = open();
  }

  /** Watches a descriptor, replacing its earlier listener. Remove it before closing it. */
  public synchronized void addListener(FileDescriptor descriptor, int events, Listener listener)
      throws ErrnoException {
    listen(numberOf(descriptor), events, Objects.requireNonNull(listener));
  }

  /** Stops watching a descriptor. */
  public synchronized void removeListener(FileDescriptor descriptor) throws ErrnoException {
    listen(numberOf(descriptor), 0, null);
  }

  /**
   * Waits for an event or a wake-up, and calls the listeners that are ready.
   *
   * @param timeoutMillis how long to wait at most; negative for no limit
   * @return false if the time ran out
   */
  public boolean pollOnce(int timeoutMillis) throws ErrnoException {
    int[] ready = poll(handle, timeoutMillis);
    for (int i = 0; i < ready.length; i += 2) {
      Listener listener = listenerOf(ready[i]);
      if (listener != null) {
        rearm(ready[i], listener, listener.onEvents(ready[i + 1]));
      }
    }
    return ready.length > 0;
  }

  /** Ends the current {@link #pollOnce}, or the next if none is waiting. */
  public void wake() throws ErrnoException {
    wake(handle);
  }

  /** Frees the queue and wakes its poller. Closing twice is harmless. */
  @Override
  public synchronized void close() {
    listeners.clear();
    close(handle);
  }

  private synchronized Listener listenerOf(int number) {
    return listeners.get(number);
  }

  private synchronized void rearm(int number, Listener listener, int events) throws ErrnoException {
    if (listeners.get(number) == listener) {
      listen(number, events, listener);
    }
  }

  private void listen(int number, int events, Listener listener) throws ErrnoException {
    watch(handle, number, events);
    if (events == 0) {
      listeners.remove(number);
    } else {
      listeners.put(number, listener);
    }
  }

  private static native long open() throws ErrnoException;

  private static native void close(long handle);

  private static native void wake(long handle) throws ErrnoException;

  private static native void watch(long handle, int number, int events) throws ErrnoException;

  /** Returns pairs of descriptor number and events. A wake-up has number -1. */
  private static native int[] poll(long handle, int timeoutMillis) throws ErrnoException;

  private static native int numberOf(FileDescriptor descriptor);
}
