package zygote.fork.repair;

import java.io.File;
import java.io.FilePermission;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.util.List;
import zygote.fork.Internals;

/**
 * The JDK's copies of {@code user.dir}. They change only where no compiled code holds them: in a
 * zygote that ran no application code, or whose JIT the launcher keeps away from them.
 */
public final class Directory {
  public static final FileSystem NIO;

  private static final Object IO;
  private static final Field IO_DIRECTORY;
  private static final List<Field> NIO_DIRECTORY;

  /** Whether NIO makes relative paths absolute. It does if user.dir is not where the process is. */
  private static final Field RESOLVES_ITSELF;

  private static final Method NEW_FILE_SYSTEM;
  private static final Field AT_STARTUP;
  private static final Field PERMISSION_BASE;

  static {
    try {
      NIO = builtInFileSystem();
      IO = fileSystemOfFile();
      IO_DIRECTORY = Internals.field(IO.getClass(), "userDir");
      Class<?> nio = Internals.type("sun.nio.fs.UnixFileSystem");
      RESOLVES_ITSELF = Internals.field(nio, "needToResolveAgainstDefaultDirectory");
      NIO_DIRECTORY = List.of(Internals.field(nio, "defaultDirectory"), RESOLVES_ITSELF);
      NEW_FILE_SYSTEM = Internals.method(NIO.provider().getClass(), "newFileSystem", String.class);
      AT_STARTUP = Internals.field(Internals.type("jdk.internal.util.StaticProperty"), "USER_DIR");
      PERMISSION_BASE = Internals.field(FilePermission.class, "here");
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private Directory() {}

  public static void moveTo(String directory) throws ReflectiveOperationException {
    System.setProperty("user.dir", directory);
    repoint(directory);
  }

  /** As {@link #moveTo}, for a template that is somewhere else while its workers will be there. */
  public static void assume(String directory) throws ReflectiveOperationException {
    moveTo(directory);
    Internals.set(RESOLVES_ITSELF, NIO, false);
  }

  static void exercise() throws ReflectiveOperationException {
    Object resolvesItself = RESOLVES_ITSELF.get(NIO);
    repoint((String) IO_DIRECTORY.get(IO));
    Internals.set(RESOLVES_ITSELF, NIO, resolvesItself);
  }

  /** Older JDKs remember where links led for half a minute. */
  public static void forgetCanonicalPaths() throws ReflectiveOperationException {
    for (Field field : Internals.fields(IO.getClass(), false)) {
      Object cache = field.get(IO);
      if (cache != null && cache.getClass().getName().equals("java.io.ExpiringCache")) {
        Internals.method(cache.getClass(), "clear").invoke(cache);
      }
    }
  }

  private static void repoint(String directory) throws ReflectiveOperationException {
    Internals.set(AT_STARTUP, null, directory);
    Internals.set(IO_DIRECTORY, IO, directory);
    Internals.copy(NIO_DIRECTORY, NEW_FILE_SYSTEM.invoke(NIO.provider(), directory), NIO);
    if (Internals.isInitialized(FilePermission.class)) {
      Internals.set(PERMISSION_BASE, null, NIO.getPath(directory));
    }
  }

  /** Asking for the default file system would decide for good that the program has not chosen another. */
  private static FileSystem builtInFileSystem() throws ReflectiveOperationException {
    Class<?> provider = Internals.type("sun.nio.fs.DefaultFileSystemProvider");
    try {
      return (FileSystem) Internals.method(provider, "theFileSystem").invoke(null);
    } catch (NoSuchMethodException olderJdk) {
      return FileSystems.getDefault();
    }
  }

  /** The field's name differs between releases. */
  private static Object fileSystemOfFile() throws ReflectiveOperationException {
    for (Field field : Internals.fields(File.class, true)) {
      if (field.getType().getName().equals("java.io.FileSystem")) {
        return field.get(null);
      }
    }
    throw new NoSuchFieldException(Internals.LACKS + "the file system of java.io.File");
  }
}
