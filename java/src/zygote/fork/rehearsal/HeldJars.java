package zygote.fork.rehearsal;

import java.io.File;
import java.io.IOException;
import java.util.HashSet;
import java.util.Iterator;
import java.util.Map;
import java.util.Set;
import zygote.fork.Internals;

/** The jars whose classes the {@link Twins twins} hold. The launcher knows how each was when it was first used. */
final class HeldJars {
  private HeldJars() {}

  static native void hold(String path);

  static native boolean isUnchanged(String path);

  /** Makes the JDK read these jars anew when they are next opened. */
  static void forgetIndexes(String[] paths) throws ReflectiveOperationException, IOException {
    Set<File> changed = new HashSet<>();
    for (String path : paths) {
      changed.add(new File(path));
      changed.add(new File(path).getCanonicalFile());
    }
    Map<?, ?> indexes = (Map<?, ?>) Internals.field(Internals.type("java.util.zip.ZipFile$Source"), "files").get(null);
    synchronized (indexes) {
      for (Iterator<?> keys = indexes.keySet().iterator(); keys.hasNext(); ) {
        Object key = keys.next();
        if (changed.contains(Internals.field(key.getClass(), "file").get(key))) {
          keys.remove();
        }
      }
    }
  }
}
