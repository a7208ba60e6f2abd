package zygote.fork.template;

import java.util.List;
import zygote.fork.Overrides;
import zygote.fork.repair.Addresses;
import zygote.fork.repair.ClassPath;
import zygote.fork.repair.Directory;
import zygote.fork.repair.Exit;
import zygote.fork.repair.Leftovers;
import zygote.fork.repair.Randomness;
import zygote.fork.repair.Streams;
import zygote.fork.repair.Worker;

/** What the launcher calls while it prepares a VM for freezing. */
final class Template {
  private static final int MOST_ROUNDS = 400;
  private static final long EXERCISE_NANOS = 40_000_000;

  private static boolean runsApplicationCode;

  private Template() {}

  /** The first Java code to run. */
  static void begin(
      boolean applicationCode, String[] classDirectories, boolean outIsTerminal, boolean errIsTerminal)
      throws ReflectiveOperationException {
    runsApplicationCode = applicationCode;
    Lookups.watch(classDirectories, applicationCode);
    Overrides.install();
    if (applicationCode) {
      Streams.adaptTo(outIsTerminal, errIsTerminal);
      Streams.save();
      Randomness.startTracking();
    }
  }

  /** The last Java code to run. Returns the files that were to be deleted on exit. */
  static String[] prepareFreeze() throws ReflectiveOperationException {
    if (runsApplicationCode) {
      Streams.flushAll();
      Streams.reset();
      Addresses.forget();
    }
    List<String> filesToDelete = Leftovers.takeFilesToDelete();
    Randomness.stopTracking(runsApplicationCode);
    ClassPath.prepare();
    ClassPath.forgetModuleResources();
    Exit.install();
    Worker.plan(runsApplicationCode);
    long deadline = System.nanoTime() + EXERCISE_NANOS;
    int rounds = 0;
    do {
      Worker.exercise();
    } while (++rounds < MOST_ROUNDS && (rounds < 20 || System.nanoTime() < deadline));
    Directory.forgetCanonicalPaths();
    Lookups.stop();
    return filesToDelete.toArray(new String[0]);
  }
}
