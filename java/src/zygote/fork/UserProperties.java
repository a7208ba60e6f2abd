package zygote.fork;

import java.util.Locale;

/** The JDK's copies of {@code user.name} and {@code user.home}, for a worker that changed its user. */
final class UserProperties {
  private UserProperties() {}

  static void set(String name, String value) throws ReflectiveOperationException {
    System.setProperty(name, value);
    String field = name.replace('.', '_').toUpperCase(Locale.ROOT);
    Internals.overwrite(Internals.field(Internals.type("jdk.internal.util.StaticProperty"), field), value);
  }
}
