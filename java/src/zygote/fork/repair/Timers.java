package zygote.fork.repair;

import java.lang.ref.WeakReference;
import java.lang.reflect.Field;
import java.util.ArrayList;
import java.util.List;
import java.util.TimerTask;
import java.util.concurrent.Delayed;
import java.util.concurrent.TimeUnit;
import zygote.Zygote;
import zygote.fork.Internals;

/**
 * Keeps the JDK's fixed-rate timers from catching up on the time that the template was frozen. A
 * task that missed ticks runs once, for the last of them, and so keeps its rhythm.
 *
 * <p>The queues are changed without their locks, which a frozen thread may hold. They need no
 * sorting either: an overdue task stays overdue, and so stays ahead of all that are not.
 */
final class Timers {
  private static final String CONCURRENT = "java.util.concurrent.";
  private static final String EXECUTOR = CONCURRENT + "ScheduledThreadPoolExecutor$";

  private static final List<Internals.Step> steps = new ArrayList<>();

  private Timers() {}

  static void plan() throws ReflectiveOperationException {
    Class<?> executorTask = Internals.type(EXECUTOR + "ScheduledFutureTask");
    plan(executorTask, "time", "period", Internals.type(EXECUTOR + "DelayedWorkQueue"));
    plan(TimerTask.class, "nextExecutionTime", "period", Internals.type("java.util.TaskQueue"));
    // Since JDK 25 a ForkJoinPool schedules tasks too. Its queue is a local variable.
    Class<?> poolTask = Internals.optionalBootType(CONCURRENT + "DelayScheduler$ScheduledForkJoinTask");
    if (Internals.isInitialized(poolTask)) {
      planTasks(new Kind(poolTask, "when", "nextDelay"));
    }
  }

  static void skipMissedTicks() throws ReflectiveOperationException {
    // The template also passes through here, while its timers are running.
    if (!steps.isEmpty() && Zygote.isWorker()) {
      for (Internals.Step step : steps) {
        step.run();
      }
    }
  }

  /** A task that is running is in no queue, and one that is scheduled from now on is only there. */
  private static void plan(Class<?> taskType, String due, String period, Class<?> queueType)
      throws ReflectiveOperationException {
    if (!Internals.isInitialized(queueType)) {
      return;
    }
    Kind kind = new Kind(taskType, due, period);
    planTasks(kind);
    Field tasks = Internals.field(queueType, "queue");
    for (Object found : Internals.instances(queueType)) {
      WeakReference<Object> reference = new WeakReference<>(found);
      steps.add(
          () -> {
            Object queue = reference.get();
            for (Object task : queue == null ? new Object[0] : (Object[]) tasks.get(queue)) {
              kind.skipMissedTicks(task);
            }
          });
    }
  }

  private static void planTasks(Kind kind) throws ReflectiveOperationException {
    for (Object task : Internals.instances(kind.type)) {
      if (kind.period.getLong(task) > 0) {
        WeakReference<Object> reference = new WeakReference<>(task);
        steps.add(() -> kind.skipMissedTicks(reference.get()));
      }
    }
  }

  /** A class of tasks. In each, a positive period means a fixed rate. */
  private static final class Kind {
    final Class<?> type;
    final Field due;
    final Field period;

    Kind(Class<?> type, String due, String period) throws NoSuchFieldException {
      this.type = type;
      this.due = Internals.field(type, due);
      this.period = Internals.field(type, period);
    }

    void skipMissedTicks(Object task) throws ReflectiveOperationException {
      long interval = type.isInstance(task) ? period.getLong(task) : 0;
      if (interval <= 0) {
        return;
      }
      long late =
          task instanceof TimerTask
              ? System.currentTimeMillis() - due.getLong(task)
              : -((Delayed) task).getDelay(TimeUnit.NANOSECONDS);
      if (late >= interval) {
        due.setLong(task, due.getLong(task) + late - late % interval);
      }
    }
  }
}
