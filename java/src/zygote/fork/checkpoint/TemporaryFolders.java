package zygote.fork.checkpoint;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermission;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;
import zygote.fork.Internals;

/**
 * The folders that the program made in {@code java.io.tmpdir} before its checkpoint, such as
 * Tomcat's for uploads. The system cleans them away when they are old, and a restarted server would
 * have new ones.
 */
final class TemporaryFolders {
  private static final int MOST_ENTRIES = 10_000;

  /** A folder sorts before those inside it. */
  private static final Map<Path, Set<PosixFilePermission>> folders = new TreeMap<>();

  private static File root;
  private static Set<String> earlier;

  private TemporaryFolders() {}

  /** Must come before {@code main}. */
  static void watch() {
    root = new File(System.getProperty("java.io.tmpdir", "/tmp")).getAbsoluteFile();
    earlier = names();
  }

  /** Other processes make folders there too, so a new one counts only if the program knows its name. */
  static void record() throws ReflectiveOperationException {
    Set<String> added = names();
    added.removeAll(earlier);
    earlier = null;
    added.removeIf(name -> !new File(root, name).isDirectory());
    if (added.isEmpty()) {
      return;
    }
    String prefix = root.getPath() + "/";
    for (String path : pathsInUse()) {
      String name = path.startsWith(prefix) ? path.substring(prefix.length()).split("/", 2)[0] : "";
      if (added.remove(name)) {
        recordTree(new File(root, name));
      }
    }
  }

  /** Runs in a worker. The folders come back empty. */
  static void restore() {
    for (Map.Entry<Path, Set<PosixFilePermission>> folder : folders.entrySet()) {
      try {
        if (Files.notExists(folder.getKey(), NOFOLLOW_LINKS)) {
          Files.createDirectory(folder.getKey(), PosixFilePermissions.asFileAttribute(folder.getValue()));
        }
      } catch (IOException failure) {
        // Another worker was quicker, or else the program reports the folder when it needs it.
      }
    }
  }

  private static Set<String> names() {
    String[] names = root.list();
    return new HashSet<>(names == null ? List.of() : Arrays.asList(names));
  }

  private static List<String> pathsInUse() throws ReflectiveOperationException {
    List<String> paths = new ArrayList<>();
    Class<?> hook = Internals.type("java.io.DeleteOnExitHook");
    if (Internals.isInitialized(hook)) {
      synchronized (hook) {
        ((Collection<?>) Internals.field(hook, "files").get(null)).forEach(path -> paths.add((String) path));
      }
    }
    for (Class<?> type : List.of(File.class, Internals.type("sun.nio.fs.UnixPath"))) {
      for (Object path : Internals.instances(type)) {
        // A subclass is the program's code, and an object that is still being constructed has no path.
        if (path.getClass() == type && Internals.field(type, "path").get(path) != null) {
          paths.add(path.toString());
        }
      }
    }
    return paths;
  }

  private static void recordTree(File top) {
    try (Stream<Path> tree = Files.walk(top.toPath()).limit(MOST_ENTRIES)) {
      for (Path path : (Iterable<Path>) tree::iterator) {
        if (Files.isDirectory(path, NOFOLLOW_LINKS)) {
          folders.put(path, Files.getPosixFilePermissions(path));
        }
      }
    } catch (IOException | UncheckedIOException | InvalidPathException failure) {
      // A folder that is being removed, or that the program cannot read, is not needed again.
    }
  }
}
