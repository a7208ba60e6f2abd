package zygote.fork.repair;

import java.io.File;
import java.io.IOException;
import java.lang.reflect.Field;
import java.net.InetAddress;
import java.nio.file.Files;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/** What the JDK remembers of the machine on which its image was saved. */
final class Restoration {
  private Restoration() {}

  static void repair(String oldKernel, String newKernel, boolean hasCopies, boolean hasOtherBootTime)
      throws ReflectiveOperationException {
    if (oldKernel.equals(System.getProperty("os.version")) && !newKernel.equals(oldKernel)) {
      System.setProperty("os.version", newKernel);
      Field copy = Internals.optionalField(Internals.type("jdk.internal.util.StaticProperty"), "OS_VERSION");
      if (copy != null) {
        Internals.set(copy, null, newKernel);
      }
    }
    if (hasCopies) {
      refileIndexes();
    }
    if (hasOtherBootTime) {
      ProcessIdentity.readBootTime();
    }
  }

  /** Whether the JDK's classes have chosen between IPv4 and IPv6. */
  static boolean hasUsedNetwork() throws ReflectiveOperationException {
    return Internals.isInitialized(InetAddress.class) || Internals.isInitialized(Internals.type("sun.nio.ch.Net"));
  }

  /** The JDK finds the index of an open jar by its inode and its time, which may be another jar's now. */
  @SuppressWarnings("unchecked")
  private static void refileIndexes() throws ReflectiveOperationException {
    Class<?> keyType = Internals.type("java.util.zip.ZipFile$Source$Key");
    Field file = Internals.field(keyType, "file");
    Map<Object, Object> indexes =
        (Map<Object, Object>) Internals.field(Internals.type("java.util.zip.ZipFile$Source"), "files").get(null);
    synchronized (indexes) {
      List<Object> keys = new ArrayList<>(indexes.keySet());
      List<Object> values = new ArrayList<>(indexes.values());
      indexes.clear();
      for (int i = 0; i < keys.size(); i++) {
        File jar = (File) file.get(keys.get(i));
        try {
          // A relative name was meant for another working directory.
          if (jar.isAbsolute()) {
            renew(keys.get(i), Files.readAttributes(Directory.NIO.getPath(jar.getPath()), BasicFileAttributes.class));
            indexes.put(keys.get(i), values.get(i));
          }
        } catch (IOException gone) {
          // Nobody can open it again.
        }
      }
    }
  }

  /** Since JDK 27, a key keeps only the two attributes that it compares. */
  private static void renew(Object key, BasicFileAttributes now) throws ReflectiveOperationException {
    Field attributes = Internals.optionalField(key.getClass(), "attrs");
    if (attributes != null) {
      Internals.set(attributes, key, now);
    } else {
      Internals.set(Internals.field(key.getClass(), "fileKey"), key, now.fileKey());
      Internals.set(Internals.field(key.getClass(), "lastModifiedTime"), key, now.lastModifiedTime());
    }
  }
}
