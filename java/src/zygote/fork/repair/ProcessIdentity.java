package zygote.fork.repair;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import zygote.fork.Internals;

/** The JDK's copies of the pid and the start time. */
final class ProcessIdentity {
  private static final Class<?> HANDLE;
  private static final Field PID;
  private static final Field START_TIME;
  private static final Method READ_PID;
  private static final Method READ_START_TIME;
  private static final Class<?> BEANS =
      Internals.optionalType("sun.management.ManagementFactoryHelper");

  static {
    try {
      HANDLE = Internals.type("java.lang.ProcessHandleImpl");
      PID = Internals.field(HANDLE, "pid");
      START_TIME = Internals.field(HANDLE, "startTime");
      READ_PID = Internals.method(HANDLE, "getCurrentPid0");
      READ_START_TIME = Internals.method(HANDLE, "isAlive0", long.class);
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private ProcessIdentity() {}

  static boolean isCached() throws ReflectiveOperationException {
    return Internals.isInitialized(HANDLE) || Internals.isInitialized(BEANS);
  }

  static void refresh() throws ReflectiveOperationException {
    if (Internals.isInitialized(HANDLE)) {
      // The launcher keeps the JIT away from this class, so these finals are read each time.
      Object pid = READ_PID.invoke(null);
      Internals.set(PID, ProcessHandle.current(), pid);
      Internals.set(START_TIME, ProcessHandle.current(), READ_START_TIME.invoke(null, pid));
    }
    if (Internals.isInitialized(BEANS)) {
      Object runtime = Internals.field(BEANS, "runtimeMBean").get(null);
      if (runtime != null) {
        Internals.set(Internals.field(runtime.getClass(), "vmStartupTime"), runtime, startMillis());
      }
    }
  }

  /** The JDK adds the machine's boot time, which it reads once, to the start of every process. */
  static void readBootTime() throws ReflectiveOperationException {
    if (Internals.isInitialized(HANDLE)) {
      Internals.method(HANDLE, "initNative").invoke(null);
      refresh();
    }
  }

  private static native long startMillis();
}
