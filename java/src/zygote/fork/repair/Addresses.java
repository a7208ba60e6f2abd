package zygote.fork.repair;

import java.net.InetAddress;
import java.util.Map;
import zygote.fork.Internals;

/** The JDK's cache of host names, which a program may have told it to keep for ever. */
public final class Addresses {
  private Addresses() {}

  /** Runs in the template, so that each worker looks its hosts up as a new process would. */
  public static void forget() throws ReflectiveOperationException {
    if (Internals.isInitialized(InetAddress.class)) {
      ((Map<?, ?>) Internals.field(InetAddress.class, "cache").get(null)).clear();
      // A restored program may be on another host within the seconds for which the JDK keeps this.
      Internals.set(Internals.field(InetAddress.class, "cachedLocalHost"), null, null);
    }
  }
}
