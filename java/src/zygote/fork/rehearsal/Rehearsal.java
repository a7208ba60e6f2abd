package zygote.fork.rehearsal;

import java.io.IOException;
import java.lang.reflect.Field;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Properties;
import zygote.fork.Internals;
import zygote.fork.Threads;
import zygote.fork.repair.ClassPath;
import zygote.fork.repair.Directory;
import zygote.fork.repair.Leftovers;
import zygote.fork.repair.Streams;
import zygote.fork.repair.TemporaryDirectory;
import zygote.fork.repair.Worker;
import zygote.fork.template.Warmup;

/** Sets the stage for each run of a recipe's samples, and clears it afterwards. */
final class Rehearsal {
  /** Every worker revives each of them. */
  private static final int MOST_THREADS = 64;

  private static long mainThreadId;

  private final Properties properties = PropertyReads.SYSTEM;
  private final String directory = System.getProperty("user.dir");
  private final Locale locale = Locale.getDefault();
  private final Locale formatLocale = Locale.getDefault(Locale.Category.FORMAT);
  private final Locale displayLocale = Locale.getDefault(Locale.Category.DISPLAY);
  private final LeftoverSearch search;
  private final Warmup warmup;
  private final StaticFields staticFields;
  private final Internals.Step removeProbeEntry;
  private final int wrapperArguments;
  private final String scratch;

  private Map<Object, Object> propertiesBefore;
  private int round;

  /**
   * @param probeEntry a directory that stands in for the class-path entries of real runs, or null
   * @param wrapperArguments how many arguments of each run are the same, and so may be kept
   */
  Rehearsal(
      String[] toClear, String[] toRestore, String[] toRelocate, String[] harmless,
      String scratch, String probeEntry, int wrapperArguments)
      throws ReflectiveOperationException {
    mainThreadId = threadId().getLong(Thread.currentThread());
    this.wrapperArguments = wrapperArguments;
    this.scratch = scratch;
    warmup = new Warmup();
    staticFields = new StaticFields(toClear, toRestore, toRelocate);
    search = new LeftoverSearch(scratch, harmless);
    removeProbeEntry = probeEntry == null ? () -> {} : ClassPath.appendForNow(probeEntry);
    Twins.start(scratch);
    Reads.watchEnvironment();
    PropertyReads.record(true);
  }

  void beginRun(int number, String workingDirectory, String command, String[] ownProperties, String[] arguments)
      throws ReflectiveOperationException {
    round = number;
    propertiesBefore = new HashMap<>(properties);
    Directory.moveTo(workingDirectory);
    for (String property : ownProperties) {
      Worker.setProperty(property);
    }
    for (int i = wrapperArguments; round == 0 && i < arguments.length; i++) {
      search.watch(arguments[i]);
    }
    warmup.beginRun(command);
    Reads.recordFor(round);
  }

  void initialize(Class<?> main) throws ReflectiveOperationException {
    Class.forName(main.getName(), true, main.getClassLoader());
    staticFields.save();
  }

  void endRun(Throwable thrown) throws Throwable {
    warmup.endRun(thrown);
    Reads.pause();
    staticFields.reset();
    Twins.endRun(round);
    restoreProperties();
    Locale.setDefault(locale);
    Locale.setDefault(Locale.Category.FORMAT, formatLocale);
    Locale.setDefault(Locale.Category.DISPLAY, displayLocale);
    Directory.assume(directory);
    Directory.forgetCanonicalPaths();
    if (Threads.ofApplication().size() > MOST_THREADS) {
      throw new IllegalStateException("the runs have left more than " + MOST_THREADS + " threads behind");
    }
  }

  private void restoreProperties() {
    if (System.getProperties() != properties) {
      System.setProperties(properties);
    }
    for (Object name : PropertyReads.setForGood) {
      propertiesBefore.compute(name, (same, old) -> properties.get(name));
    }
    PropertyReads.setForGood.clear();
    properties.keySet().retainAll(propertiesBefore.keySet());
    properties.putAll(propertiesBefore);
    propertiesBefore = null;
  }

  String keptArgument() throws ReflectiveOperationException {
    return search.keptArgument();
  }

  String stringNaming(String path) throws ReflectiveOperationException {
    return search.stringNaming(path);
  }

  /** If the last leftover is in a cache, empties that now and after each run, and returns its name. */
  String emptyCache() throws ReflectiveOperationException {
    Field cache = search.cacheWithLastLeftover();
    return cache != null && staticFields.keepEmpty(cache) ? Holders.nameOf(cache) : null;
  }

  /** Returns the reads that the last round did not repeat. */
  String[] finish(int lastRound, String temporaryDirectory) throws ReflectiveOperationException, IOException {
    Streams.flushAll();
    for (String file : Leftovers.takeFilesToDelete()) {
      if (!file.startsWith(scratch)) {
        throw new IllegalStateException("the program wants " + file + " deleted when it exits");
      }
    }
    Twins.finish(lastRound);
    removeProbeEntry.run();
    PropertyReads.record(false);
    TemporaryDirectory.moveTo(temporaryDirectory);
    return Reads.notRepeatedIn(lastRound);
  }

  /** Makes the calling thread look like the one that rehearsed, which has ended. */
  static void takeOver() throws ReflectiveOperationException {
    Internals.set(threadId(), Thread.currentThread(), mainThreadId);
    Thread.currentThread().setContextClassLoader(ClassLoader.getSystemClassLoader());
  }

  private static Field threadId() throws NoSuchFieldException {
    return Internals.field(Thread.class, "tid");
  }
}
