package zygote.fork.reset;

import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;
import zygote.fork.repair.Exit;

/** The native libraries that samples have loaded. Nothing can put their variables back. */
public final class NativeCode {
  /** Stands for the name of a library, if the program calls C functions without one of its own. */
  private static final String FOREIGN_CALLS = "java.lang.foreign";

  /** With this class the JDK links its own library for fonts. */
  private static final Class<?> TEXT_SHAPER = Internals.optionalType("sun.font.HBShaper");

  private final List<String> vouchedFor;
  private final String jdkFolder;

  /** The paths of all libraries. */
  private final Collection<String> loaded;

  private final Map<String, Object> ofBootLoader;

  /** @param vouchedFor parts of the names of the libraries that have no state, as the recipe says */
  @SuppressWarnings("unchecked")
  public NativeCode(String[] vouchedFor) throws ReflectiveOperationException {
    this.vouchedFor = List.of(vouchedFor);
    jdkFolder = canonical(System.getProperty("java.home")) + "/";
    // JDK 15 gave the libraries a class of their own.
    if (Internals.optionalBootType("jdk.internal.loader.NativeLibraries") == null) {
      loaded = JdkState.staticValue("java.lang.ClassLoader.loadedLibraryNames");
      ofBootLoader = (Map<String, Object>) Internals.method(ClassLoader.class, "systemNativeLibraries").invoke(null);
    } else {
      // JDK 26 moved the names into a nested class.
      String owner = "jdk.internal.loader.NativeLibraries";
      String holder = Internals.optionalBootType(owner + "$Holder") == null ? owner : owner + "$Holder";
      loaded = JdkState.staticValue(holder + ".loadedLibraryNames");
      Object libraries = Internals.method(Internals.type("jdk.internal.loader.BootLoader"), "getNativeLibraries").invoke(null);
      ofBootLoader = (Map<String, Object>) Internals.field(libraries.getClass(), "libraries").get(libraries);
    }
  }

  /** The name of a library that is not the JDK's, and that the recipe does not vouch for. Null if there is none. */
  public String findUnknown() throws ReflectiveOperationException {
    List<String> names = new ArrayList<>();
    synchronized (loaded) {
      for (String path : loaded) {
        if (!path.startsWith(jdkFolder) && !ofBootLoader.containsKey(path)) {
          names.add(new File(path).getName());
        }
      }
    }
    if (Exit.hasCalledNativeCode() && !Internals.isInitialized(TEXT_SHAPER)) {
      names.add(FOREIGN_CALLS);
    }
    return names.stream().filter(name -> vouchedFor.stream().noneMatch(name::contains)).findFirst().orElse(null);
  }

  /** That library reads {@code java.net.preferIPv4Stack} as the JDK loads it, so each run has to load it again. */
  public void forgetNetworkLibrary() {
    // The older library crashes if it is loaded twice.
    if (Runtime.version().feature() < 13) {
      return;
    }
    synchronized (loaded) {
      for (String path : new ArrayList<>(ofBootLoader.keySet())) {
        if (path.endsWith("/libnet.so")) {
          ofBootLoader.remove(path);
          loaded.remove(path);
        }
      }
    }
  }

  private static String canonical(String path) {
    try {
      return new File(path).getCanonicalPath();
    } catch (IOException unreadable) {
      return path;
    }
  }
}
