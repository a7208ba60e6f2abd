package zygote.fork.repair;

import java.util.Locale;
import zygote.fork.Internals;

/** The JDK's copies of {@code user.name} and {@code user.home}, for a worker that changed its user. */
final class UserProperties {
  private UserProperties() {}

  static void set(String name, String value) throws ReflectiveOperationException {
    System.setProperty(name, value);
    String field = name.replace('.', '_').toUpperCase(Locale.ROOT);
    Internals.set(Internals.field(Internals.type("jdk.internal.util.StaticProperty"), field), null, value);
  }
}
