package zygote.fork.repair;

import java.io.File;
import java.lang.reflect.Field;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.IdentityHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import zygote.Zygote;
import zygote.fork.Internals;
import zygote.fork.reset.Classes;

/**
 * The shutdown hooks and delete-on-exit files of one warm-up run. Those that a class initializer
 * asked for stay, unless each worker runs that initializer again. A worker's own main adds the rest.
 */
public final class Leftovers {
  private final List<Thread> runHooks = Collections.synchronizedList(new ArrayList<>());
  private final List<String> runFiles = Collections.synchronizedList(new ArrayList<>());
  private final Field hooks = hooksField();
  private final Field files = filesField();

  @SuppressWarnings({"serial", "unchecked"})
  public Leftovers() throws ReflectiveOperationException {
    Map<Thread, Thread> earlierHooks = (Map<Thread, Thread>) hooks.get(null);
    Map<Thread, Thread> watchedHooks =
        new IdentityHashMap<>() {
          @Override
          public Thread put(Thread hook, Thread same) {
            noteUnlessInitializing(runHooks, hook);
            return super.put(hook, same);
          }
        };
    watchedHooks.putAll(earlierHooks);
    hooks.set(null, watchedHooks);
    files.set(
        null,
        new LinkedHashSet<String>((Collection<String>) files.get(null)) {
          @Override
          public boolean add(String file) {
            return super.add(file) && noteUnlessInitializing(runFiles, file);
          }
        });
    // Copying the earlier ones noted them too.
    runHooks.clear();
    runFiles.clear();
  }

  /** Drops the hooks of the run that has just ended, and deletes its files. */
  public void clear() throws ReflectiveOperationException {
    for (Thread hook : runHooks.toArray(new Thread[0])) {
      Runtime.getRuntime().removeShutdownHook(hook);
    }
    runHooks.clear();
    synchronized (files.getDeclaringClass()) {
      Collections.reverse(runFiles);
      for (String file : runFiles) {
        new File(file).delete();
        ((Collection<?>) files.get(null)).remove(file);
      }
      runFiles.clear();
    }
  }

  /** Takes over the files that outlive warm-up: the first worker to exit must not delete them. */
  public static List<String> takeFilesToDelete() throws ReflectiveOperationException {
    List<String> taken = new ArrayList<>();
    Field files = filesField();
    if (Internals.isInitialized(files.getDeclaringClass())) {
      for (Object file : (Collection<?>) files.get(null)) {
        taken.add(0, new File((String) file).getAbsolutePath());
      }
      files.set(null, new LinkedHashSet<String>());
    }
    return taken;
  }

  static Field hooksField() throws ReflectiveOperationException {
    return Internals.field(Internals.type("java.lang.ApplicationShutdownHooks"), "hooks");
  }

  static Field filesField() throws ReflectiveOperationException {
    return Internals.field(Internals.type("java.io.DeleteOnExitHook"), "files");
  }

  private static <T> boolean noteUnlessInitializing(List<T> notes, T item) {
    if (Zygote.isWorker() || Classes.isInitializingForGood()) {
      return true;
    }
    return notes.add(item);
  }
}
