package zygote.fork.rehearsal;

import java.io.IOException;
import java.lang.ref.Reference;
import java.lang.reflect.Field;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.function.Predicate;
import zygote.fork.Internals;
import zygote.fork.Threads;
import zygote.fork.repair.ClassPath;
import zygote.fork.repair.Directory;
import zygote.fork.repair.Leftovers;
import zygote.fork.repair.Streams;
import zygote.fork.repair.TemporaryDirectory;
import zygote.fork.repair.Worker;
import zygote.fork.reset.Classes;
import zygote.fork.reset.JdkState;
import zygote.fork.reset.LeftoverThreads;
import zygote.fork.reset.NativeCode;
import zygote.fork.reset.StaleObjects;
import zygote.fork.template.Warmup;

/** Sets the stage for each run of a recipe's samples, and clears it afterwards. */
final class Rehearsal {
  /** Time for a cleaner's thread to wake. */
  private static final int CLEANER_MILLIS = 20;

  private static long mainThreadId;

  private final Properties properties = PropertyReads.SYSTEM;
  private final String directory = System.getProperty("user.dir");
  private final LeftoverThreads leftoverThreads = new LeftoverThreads();
  private final Warmup warmup = new Warmup();
  private final Internals.Step removeProbeEntry;
  private final String scratch;
  private final NativeCode nativeCode;
  private final JdkState jdkState;

  private Map<Object, Object> propertiesBefore;
  private int round;

  /**
   * @param probeEntry a directory that stands in for the class-path entries of real runs, or null
   * @param plainLoaders from the recipe, as is the next
   */
  Rehearsal(String scratch, String probeEntry, String[] plainLoaders, String[] nativeLibraries)
      throws ReflectiveOperationException {
    mainThreadId = threadId().getLong(Thread.currentThread());
    this.scratch = scratch;
    removeProbeEntry = probeEntry == null ? () -> {} : ClassPath.appendForNow(probeEntry);
    Twins.start(scratch, plainLoaders);
    Reads.watchEnvironment();
    PropertyReads.record(true);
    nativeCode = new NativeCode(nativeLibraries);
    jdkState = new JdkState();
  }

  /** Must come before any of the program's classes is loaded. */
  static void prepareClasses() throws ReflectiveOperationException, IOException {
    Internals.allowCalls(Object.class, Twins.class);
    Class.forName(Twins.class.getName());
    Class.forName(Aliases.class.getName());
    Classes.start();
  }

  void beginRun(int number, int sample, String workingDirectory, String command, String[] ownProperties)
      throws ReflectiveOperationException {
    round = number;
    propertiesBefore = new HashMap<>(properties);
    Directory.moveTo(workingDirectory);
    for (String property : ownProperties) {
      Worker.setProperty(property);
    }
    warmup.beginRun(command);
    PropertyReads.changedByRun.clear();
    Reads.recordFor(round, sample);
  }

  /** Returns what the run has done that cannot be undone, to follow the words "The program", or null. */
  String endRun(Throwable thrown) throws Throwable {
    // A class without its barriers may be why the run failed.
    if (Classes.fault() != null) {
      return Classes.fault();
    }
    warmup.awaitEnd(thrown);
    leftoverThreads.end();
    Reads.pause();
    String library = nativeCode.findUnknown();
    if (library != null) {
      return "uses native code (" + library + "), whose state cannot be reset";
    }
    Twins.endRun(round);
    Twins.checkApplicationLoader();
    return reset(Twins::outlivesRun);
  }

  /** Returns as {@link #endRun} does. */
  private String reset(Predicate<ClassLoader> outlivesRun) throws ReflectiveOperationException {
    warmup.restore();
    restoreProperties();
    Directory.assume(directory);
    Directory.forgetCanonicalPaths();
    nativeCode.forgetNetworkLibrary();
    String changed = jdkState.restore();
    Classes.reset(outlivesRun);
    return changed == null ? Classes.fault() : "changes the JDK in a way that cannot be undone (" + changed + ")";
  }

  private void resetBetweenRuns(Predicate<ClassLoader> outlivesRun) throws ReflectiveOperationException {
    String fault = reset(outlivesRun);
    if (fault != null) {
      throw new IllegalStateException("the program " + fault);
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
  }

  String findStaleObject() throws ReflectiveOperationException {
    return StaleObjects.find(Twins::outlivesRun);
  }

  /** Lets go of the loaders that the last round did not use, and of all that the runs' cleaners have made. */
  void cleanUp(int lastRound) throws ReflectiveOperationException, IOException, InterruptedException {
    awaitCleaners();
    Twins.finish(lastRound);
    resetBetweenRuns(Twins::outlivesRun);
  }

  /** Cleaners can be the program's code, so they must have run before the last reset. */
  private void awaitCleaners() throws ReflectiveOperationException, InterruptedException {
    while ((Boolean) Internals.method(Reference.class, "waitForReferenceProcessing").invoke(null)) {
      Thread.onSpinWait();
    }
    do {
      Thread.sleep(CLEANER_MILLIS);
    } while (Threads.all().stream().anyMatch(Rehearsal::isBusyCleaner));
    leftoverThreads.end();
  }

  private static boolean isBusyCleaner(Thread thread) {
    return thread.getName().contains("Cleaner") && thread.getState() == Thread.State.RUNNABLE;
  }

  /** Must follow a full collection. Returns the reads that the last round did not repeat. */
  String[] finish(int lastRound, String temporaryDirectory)
      throws ReflectiveOperationException, IOException, InterruptedException {
    awaitCleaners();
    Streams.flushAll();
    for (String file : Leftovers.takeFilesToDelete()) {
      if (!file.startsWith(scratch)) {
        throw new IllegalStateException("the program wants " + file + " deleted when it exits");
      }
    }
    // Any loader that is still there might be reached by a run.
    resetBetweenRuns(loader -> true);
    jdkState.stopWatching();
    removeProbeEntry.run();
    PropertyReads.record(false);
    TemporaryDirectory.moveTo(temporaryDirectory);
    return Reads.notRepeatedIn(lastRound);
  }

  /** Must be the last Java code to use any class that is reset. */
  static void completeClasses() throws ReflectiveOperationException {
    Classes.complete();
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
