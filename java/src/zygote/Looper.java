package zygote;

import java.util.ArrayDeque;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;

/** Runs posted tasks and descriptor listeners on the thread that calls {@link #loop}. */
public final class Looper implements AutoCloseable {
  private final MessageQueue queue;
  private final TreeMap<Long, ArrayDeque<Runnable>> tasksByDueTime = new TreeMap<>();
  private volatile boolean quitting;

  /** Opens a looper with a queue of its own. */
  public Looper() throws ErrnoException {
    queue = new MessageQueue();
  }

  /** The queue, for adding descriptor listeners. */
  public MessageQueue queue() {
    return queue;
  }

  /** Runs a task after those already due. */
  public void post(Runnable task) throws ErrnoException {
    postDelayed(task, 0);
  }

  /** Runs a task after a delay. Tasks due at the same time run in the order posted. */
  public void postDelayed(Runnable task, int delayMillis) throws ErrnoException {
    Objects.requireNonNull(task);
    synchronized (tasksByDueTime) {
      long due = SystemClock.uptimeMillis() + Math.max(delayMillis, 0);
      tasksByDueTime.computeIfAbsent(due, time -> new ArrayDeque<>()).add(task);
    }
    queue.wake();
  }

  /** Runs until {@link #quit}, or until a task or a listener throws. */
  public void loop() throws ErrnoException {
    while (!quitting) {
      queue.pollOnce(millisUntilDue());
      Runnable task = quitting ? null : takeDue();
      if (task != null) {
        task.run();
      }
    }
  }

  /** Makes {@link #loop} return. Tasks not yet started never run. */
  public void quit() throws ErrnoException {
    quitting = true;
    queue.wake();
  }

  /** Closes the queue. */
  @Override
  public void close() {
    queue.close();
  }

  private int millisUntilDue() {
    synchronized (tasksByDueTime) {
      if (tasksByDueTime.isEmpty()) {
        return -1;
      }
      return (int) Math.max(tasksByDueTime.firstKey() - SystemClock.uptimeMillis(), 0);
    }
  }

  private Runnable takeDue() {
    synchronized (tasksByDueTime) {
      if (millisUntilDue() != 0) {
        return null;
      }
      Map.Entry<Long, ArrayDeque<Runnable>> first = tasksByDueTime.firstEntry();
      if (first.getValue().size() == 1) {
        tasksByDueTime.remove(first.getKey());
      }
      return first.getValue().poll();
    }
  }
}
