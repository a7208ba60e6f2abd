package zygote.fork.template;

import java.io.File;
import zygote.fork.Internals;

/**
 * Reports each file that the class loader looks for in a class directory, found or not. The zygote
 * is stale when one of those answers changes, whatever else happens in the directory.
 */
final class Lookups {
  private static final int LOADER_DEPTH = 8;

  private static volatile String[] directories = {};
  private static boolean othersMayLook;
  private static boolean hidesClassFiles;

  private Lookups() {}

  static void watch(String[] canonicalDirectories, boolean applicationCode) {
    othersMayLook = applicationCode;
    directories = canonicalDirectories;
  }

  /** While this is on, directories seem to have no class file, even one that a build has only just written. */
  static void hideClassFiles(boolean isOn) {
    hidesClassFiles = isOn;
  }

  static void stop() {
    directories = new String[0];
  }

  /** Called before each {@link File#exists} and its kin. Returns whether the file may be seen. */
  static boolean note(File file) {
    String path = file.getPath();
    if (hidesClassFiles && path.endsWith(".class")) {
      return false;
    }
    for (String directory : directories) {
      if (path.startsWith(directory)) {
        if (!othersMayLook || Internals.calledFrom(LOADER_DEPTH, Lookups::isClassLoader)) {
          reportLookup(path);
        }
        break;
      }
    }
    return true;
  }

  private static boolean isClassLoader(StackWalker.StackFrame frame) {
    return frame.getClassName().equals("jdk.internal.loader.URLClassPath$FileLoader");
  }

  private static native void reportLookup(String path);
}
