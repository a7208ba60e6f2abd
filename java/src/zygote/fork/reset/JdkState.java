package zygote.fork.reset;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.nio.file.spi.FileSystemProvider;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import zygote.Zygote;
import zygote.fork.Internals;

/**
 * Finds what a run has changed in the JDK's classes that are not reset. It undoes the changes that {@link JdkFields}
 * knows to be settings, and reports all that are unknown.
 */
public final class JdkState {
  /** Null before and after the rehearsal. */
  private static volatile Snapshot snapshot;

  /** The first class whose fields could not be copied. */
  private static volatile String unwatched;

  private final OpenedPackages openedPackages = new OpenedPackages();
  private final Map<Object, Object> signalHandlers = staticValue("jdk.internal.misc.Signal.handlers");
  private final Map<Object, Object> savedSignalHandlers = new HashMap<>(signalHandlers);

  public JdkState() throws ReflectiveOperationException {
    Class.forName(Zygote.class.getName(), true, null);
    // The first copy loads classes, which must not happen at the end of one of their own initializers.
    new Snapshot().addStatics(Runtime.class);
    snapshot = new Snapshot();
    for (Object loaded : Catalog.loadedClasses()) {
      Class<?> type = (Class<?>) loaded;
      if (!type.isArray() && !Classes.isReset(type) && Internals.isInitialized(type)) {
        watch(type);
      }
    }
    for (ThreadGroup group = Thread.currentThread().getThreadGroup(); group != null; group = group.getParent()) {
      snapshot.addObject(group, "the thread group " + group.getName());
    }
    for (ClassLoader loader = ClassLoader.getSystemClassLoader(); loader != null; loader = loader.getParent()) {
      snapshot.addObject(loader, "the class loader " + loader.getName());
    }
  }

  /** Is called as the initializer of such a class ends, before the program can change anything in it. */
  static void watch(Class<?> type) {
    Snapshot current = snapshot;
    try {
      if (current != null && !JdkFields.isIgnored(type)) {
        current.addStatics(type);
      }
    } catch (ReflectiveOperationException | LinkageError failure) {
      unwatched = type.getName() + ", which cannot be watched: " + failure;
    }
  }

  public void stopWatching() {
    snapshot = null;
  }

  /** Returns a field that has changed and cannot be put back, or null. */
  public String restore() throws ReflectiveOperationException {
    restoreSignalHandlers();
    forgetFileSystemProviders();
    forgetConsole();
    openedPackages.close();
    Internals.field(Thread.class, "threadLocals").set(Thread.currentThread(), null);
    Internals.field(Thread.class, "inheritableThreadLocals").set(Thread.currentThread(), null);
    Set<String> changes = new LinkedHashSet<>();
    snapshot.compare(changes);
    return changes.isEmpty() ? unwatched : changes.iterator().next();
  }

  private void restoreSignalHandlers() throws ReflectiveOperationException {
    Class<?> handlerType = Internals.type("jdk.internal.misc.Signal$Handler");
    Method handle = Internals.method(handlerType.getNestHost(), "handle", handlerType.getNestHost(), handlerType);
    Object byDefault = Internals.field(handlerType, "SIG_DFL").get(null);
    Map<Object, Object> now = new HashMap<>(savedSignalHandlers);
    now.replaceAll((signal, handler) -> null);
    now.putAll(signalHandlers);
    for (Object signal : now.keySet()) {
      if (now.get(signal) != savedSignalHandlers.get(signal)) {
        handle.invoke(null, signal, savedSignalHandlers.getOrDefault(signal, byDefault));
      }
    }
  }

  /** The initializer of {@link java.io.Console} runs again, and finds these places taken otherwise. */
  private static void forgetConsole() throws ReflectiveOperationException {
    Class<?> secrets = Internals.optionalBootType("jdk.internal.access.SharedSecrets");
    Internals.field(secrets == null ? Internals.type("jdk.internal.misc.SharedSecrets") : secrets, "javaIOAccess").set(null, null);
    Runnable[] shutdownHooks = staticValue("java.lang.Shutdown.hooks");
    shutdownHooks[0] = null;
  }

  /** The JDK's own stay while they have no file system open, since one of them caches the JDK's class files. */
  private static void forgetFileSystemProviders() throws ReflectiveOperationException {
    List<Object> providers = staticValue("java.nio.file.spi.FileSystemProvider.installedProviders");
    for (Object provider : providers == null ? List.of() : providers) {
      Field open = Internals.optionalField(provider.getClass(), "filesystems");
      if (Classes.isReset(provider.getClass()) || (open != null && !((Map<?, ?>) open.get(provider)).isEmpty())) {
        Internals.field(FileSystemProvider.class, "installedProviders").set(null, null);
        Internals.field(FileSystemProvider.class, "loadingProviders").set(null, false);
      }
    }
  }

  @SuppressWarnings("unchecked")
  static <T> T staticValue(String name) throws ReflectiveOperationException {
    int dot = name.lastIndexOf('.');
    return (T) Internals.field(Internals.type(name.substring(0, dot)), name.substring(dot + 1)).get(null);
  }
}
