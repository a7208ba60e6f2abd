package zygote.fork.repair;

import java.io.File;
import java.lang.reflect.Field;
import java.nio.file.Path;
import zygote.fork.Internals;

/** The JDK's copies of {@code java.io.tmpdir}. The launcher keeps the JIT away from the classes that hold them. */
public final class TemporaryDirectory {
  private TemporaryDirectory() {}

  public static void moveTo(String directory) throws ReflectiveOperationException {
    System.setProperty("java.io.tmpdir", directory);
    for (Field field : Internals.fields(Internals.type("jdk.internal.util.StaticProperty"), true)) {
      if (field.getName().equals("JAVA_IO_TMPDIR")) {
        Internals.set(field, null, directory);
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
          Internals.set(field, null, value);
        }
      }
    }
  }
}
