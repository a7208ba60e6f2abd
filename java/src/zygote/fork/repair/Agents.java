package zygote.fork.repair;

import java.lang.instrument.Instrumentation;
import zygote.fork.Internals;

/** Gets each of a run's agents the JDK's own {@link Instrumentation}, in a VM that has started without them. */
public final class Agents {
  private static Object received;

  private Agents() {}

  /**
   * The JDK makes one for a jar that has a {@code Launcher-Agent-Class}, with the capabilities that the jar asks for.
   *
   * @param jar one that names this class
   */
  static Object newInstrumentation(String jar) throws ReflectiveOperationException {
    Class<?> implementation = Internals.type("sun.instrument.InstrumentationImpl");
    Internals.allowCalls(implementation, Agents.class);
    Internals.Step removeJar = ClassPath.mark();
    Internals.method(implementation, "loadAgent", String.class).invoke(null, jar);
    removeJar.run();
    return received;
  }

  public static void agentmain(String arguments, Instrumentation instrumentation) {
    received = instrumentation;
  }
}
