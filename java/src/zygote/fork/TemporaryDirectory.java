package zygote.fork;

import java.io.File;
import java.lang.reflect.Field;
import java.nio.file.Path;

/** The JDK's copies of {@code java.io.tmpdir}. The launcher keeps the JIT away from the classes that hold them. */
final class TemporaryDirectory {
  private TemporaryDirectory() {}

  static void moveTo(String directory) throws ReflectiveOperationException {
    System.setProperty("java.io.tmpdir", directory);
    for (Field field : Internals.fields(Internals.type("jdk.internal.util.StaticProperty"), true)) {
      if (field.getName().equals("JAVA_IO_TMPDIR")) {
        Internals.overwrite(field, directory);
      }
    }
    replace("java.io.File$TempDirectory", File.class, new File(directory));
    replace("java.nio.file.TempFileHelper", Path.class, Directory.NIO.getPath(directory));
  }

  /** The field's name differs between releases, but it is the only one of its type. */
  private static void replace(String holder, Class<?> type, Object value) throws ReflectiveOperationException {
    if (Internals.isInitialized(Internals.type(holder))) {
      for (Field field : Internals.fields(Internals.type(holder), true)) {
        if (field.getType() == type) {
          Internals.overwrite(field, value);
        }
      }
    }
  }
}
