package zygote.fork.repair;

import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.List;
import zygote.Zygote;
import zygote.fork.Internals;

/**
 * Has Logback, which is Spring Boot's default, look at its files again. It remembers the date and
 * the number of its next archive, so a late worker would roll over an archive that exists by then.
 */
public final class LogRolling {
  private static final String POLICY = "ch.qos.logback.core.rolling.TimeBasedRollingPolicy";

  private static final List<Internals.Step> steps = new ArrayList<>();

  private LogRolling() {}

  public static void plan() throws ReflectiveOperationException {
    // Any of the program's class loaders may have it.
    for (Object type : Internals.instances(Class.class)) {
      if (((Class<?>) type).getName().equals(POLICY)) {
        Internals.instances((Class<?>) type).forEach(LogRolling::plan);
      }
    }
  }

  /** This must come before the program's threads resume, since their first line would roll the file. */
  static void restart() {
    if (steps.isEmpty() || !Zygote.isWorker()) {
      return;
    }
    for (Internals.Step step : steps) {
      try {
        step.run();
      } catch (ReflectiveOperationException failure) {
        System.err.println("launcher: warning: Logback may roll over an old archive: " + failure.getCause());
      }
    }
  }

  private static void plan(Object policy) {
    try {
      // Without a fixed name, the date is in the file's own, and rolling only moves on to today's file.
      if (call(policy, "isStarted").equals(true) && call(policy, "getParentsRawFileProperty") != null) {
        Object trigger = call(policy, "getTimeBasedFileNamingAndTriggeringPolicy");
        Method start = Internals.unlocked(trigger.getClass().getMethod("start"));
        steps.add(() -> start.invoke(trigger));
      }
    } catch (ReflectiveOperationException failure) {
      // A release with other methods is left as it is, like any other library.
    }
  }

  private static Object call(Object target, String method) throws ReflectiveOperationException {
    return Internals.unlocked(target.getClass().getMethod(method)).invoke(target);
  }
}
