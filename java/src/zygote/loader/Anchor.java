package zygote.loader;

/**
 * The JDK files a native library under the loader of the class that asked for it. This class is
 * defined in the system loader to be that class.
 */
final class Anchor {
  private Anchor() {}
}
