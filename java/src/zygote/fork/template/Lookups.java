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
  private static boolean isForbidden;

  private Lookups() {}

  static void watch(String[] canonicalDirectories, boolean applicationCode) {
    othersMayLook = applicationCode;
    directories = canonicalDirectories;
  }

  /**
   * While this is on, loading a class fails as soon as the loader looks into a directory. A run may
   * write a class there before it loads it, so neither that class nor one that it would hide can be
   * loaded ahead.
   */
  static void forbid(boolean isOn) {
    isForbidden = isOn;
  }

  static void stop() {
    directories = new String[0];
  }

  /** Called before each {@link File#exists} and its kin. */
  static void note(File file) {
    String path = file.getPath();
    for (String directory : directories) {
      if (path.startsWith(directory)) {
        if (isForbidden) {
          // The loader would take an exception for a missing file, and go on to the next entry.
          throw new LinkageError("a class directory is searched only by runs");
        }
        if (!othersMayLook || Internals.calledFrom(LOADER_DEPTH, Lookups::isClassLoader)) {
          reportLookup(path);
        }
        return;
      }
    }
  }

  private static boolean isClassLoader(StackWalker.StackFrame frame) {
    return frame.getClassName().equals("jdk.internal.loader.URLClassPath$FileLoader");
  }

  private static native void reportLookup(String path);
}
