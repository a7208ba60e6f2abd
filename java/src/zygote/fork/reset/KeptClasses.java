package zygote.fork.reset;

import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/**
 * The parts of the JDK that stay initialized from one run to the next. Every other part is reset like the program's
 * own classes, so it reads its settings anew and forgets what a sample has told it. {@link JdkState} watches these.
 */
final class KeptClasses {
  private static final Set<String> MODULES =
      Set.of(
          // The VM or native code holds their objects.
          "java.instrument", "java.management", "jdk.management", "jdk.unsupported",
          // Classes of the packages below hold theirs.
          "java.datatransfer", "jdk.charsets", "jdk.random", "jdk.zipfs",
          // The compiler is made to run many times in one VM.
          "java.compiler", "jdk.compiler");

  /** Each with the packages below it. These are tied to the VM or to native code, or the JIT needs their constants. */
  private static final List<String> PACKAGES =
      List.of(
          "java.io", "java.lang", "java.math", "java.nio", "java.time", "java.util", "jdk.internal",
          "sun.invoke", "sun.launcher", "sun.nio", "sun.reflect", "sun.security.action", "sun.util.locale",
          "java.awt", "sun.awt", "sun.font", "sun.java2d");

  private static final Set<String> MODULES_OF_PACKAGES = Set.of("java.base", "java.desktop");

  /** Beginnings of the names of classes in those packages that are reset, since a program can configure them. */
  static final List<String> EXCEPTIONS =
      List.of(
          // Locales and time zones.
          "java.time.zone.Tzdb", "java.time.zone.ZoneRulesProvider", "java.util.Calendar", "java.util.Currency",
          "java.util.Date", "java.util.GregorianCalendar", "java.util.JapaneseImperialCalendar", "java.util.ListResourceBundle",
          "java.util.PropertyResourceBundle", "java.util.ResourceBundle", "java.util.SimpleTimeZone",
          "java.util.TimeZone", "sun.util.locale.provider.",
          // Temporary files and random identifiers.
          "java.io.File$TempDirectory", "java.nio.file.TempFileHelper", "java.util.UUID$Holder",
          // Serialization and its filters.
          "java.io.ObjectInput", "java.io.ObjectOutput", "java.io.ObjectStream",
          // Threads and the common pool.
          "java.util.Timer", "java.util.concurrent.CompletableFuture", "java.util.concurrent.DelayScheduler",
          "java.util.concurrent.ForkJoinPool", "java.util.concurrent.ForkJoinWorkerThread",
          "java.util.concurrent.SubmissionPublisher", "java.util.stream.AbstractTask",
          // Sockets. The first loads the network library, which reads its own settings.
          "sun.nio.ch.IOUtil", "sun.nio.ch.Datagram", "sun.nio.ch.ExtendedSocket", "sun.nio.ch.Net",
          "sun.nio.ch.NioSocket", "sun.nio.ch.ServerSocket", "sun.nio.ch.Socket", "sun.nio.ch.UnixDomain",
          "java.nio.channels.spi.SelectorProvider$",
          // Whether there is a terminal.
          "java.io.Console", "java.io.ProxyingConsole", "jdk.internal.io.",
          // Logging.
          "jdk.internal.event.EventHelper", "jdk.internal.logger.",
          // The services that ImageIO and Swing register, and the choice of a sorting algorithm.
          "sun.awt.AppContext", "java.util.Arrays$LegacyMergeSort");

  /** These hold only the handles through which every digest reads its input. The JIT needs those as constants. */
  static final List<String> CLASSES =
      List.of("sun.security.provider.ByteArrayAccess$BE", "sun.security.provider.ByteArrayAccess$LE");

  private KeptClasses() {}

  static String[] packages() {
    List<String> kept = new ArrayList<>(List.of("zygote", "javax.crac", "java.zygote"));
    kept.addAll(KeptClasses.class.getModule().getPackages());
    for (Module module : ModuleLayer.boot().modules()) {
      for (String name : module.getPackages()) {
        if (MODULES.contains(module.getName()) || (MODULES_OF_PACKAGES.contains(module.getName()) && isListed(name))) {
          kept.add(name);
        }
      }
    }
    return kept.toArray(new String[0]);
  }

  private static boolean isListed(String name) {
    for (String listed : PACKAGES) {
      if (name.equals(listed) || name.startsWith(listed + ".")) {
        return true;
      }
    }
    return false;
  }
}
