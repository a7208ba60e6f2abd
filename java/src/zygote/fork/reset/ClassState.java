package zygote.fork.reset;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.vm.annotation.Hidden;

/** Whether this run has initialized a class. It follows section 5.5 of the VM's specification. */
final class ClassState {
  private static final int PENDING = 0;
  private static final int RUNNING = 1;
  private static final int DONE = 2;
  private static final int FAILED = 3;

  /** Stands for every class that the VM initializes by itself, as it does all of their superclasses. */
  static final ClassState KEPT = new ClassState();

  private static final Map<Class<?>, ClassState> states = new ConcurrentHashMap<>();

  /** By their outlines. */
  private static final BitSet changedInterfaces = new BitSet();

  /** Once the rehearsal is over, no state is added. */
  private static boolean isComplete;

  private static boolean explainsEarlierFailure;

  final Class<?> type;

  /** Whether initializing it runs no code. */
  final boolean isInert;

  private final int outline;
  private final int traits;
  private final Set<String> fields;
  private final Set<String> finalFields;

  /** What is initialized first. */
  private final ClassState[] ancestors;

  private volatile int status;
  private boolean isInitializedInVm;
  private Thread initializer;
  private Error failure;

  private ClassState() {
    type = null;
    isInert = true;
    outline = -1;
    traits = 0;
    fields = finalFields = Set.of();
    ancestors = new ClassState[0];
    status = DONE;
  }

  private ClassState(Class<?> type, int outline) {
    this.type = type;
    this.outline = outline;
    traits = Catalog.traits(outline);
    fields = Set.copyOf(List.of(Catalog.fields(outline, false)));
    finalFields = Set.copyOf(List.of(Catalog.fields(outline, true)));
    List<ClassState> found = new ArrayList<>();
    if (!type.isInterface()) {
      found.add(nearest(type.getSuperclass()));
      addInterfacesWithDefaults(type, found);
    }
    found.removeIf(ancestor -> ancestor.isInert);
    ancestors = found.toArray(new ClassState[0]);
    isInert = !has(Catalog.HAS_INITIALIZER) && found.isEmpty();
    status = isInert ? DONE : PENDING;
  }

  private static void addInterfacesWithDefaults(Class<?> type, List<ClassState> found) {
    for (Class<?> each : type.getInterfaces()) {
      addInterfacesWithDefaults(each, found);
      if (of(each).has(Catalog.HAS_DEFAULT_METHOD)) {
        found.add(of(each));
      }
    }
  }

  static ClassState of(Class<?> type) {
    ClassState state = states.get(type);
    if (state == null && !isComplete && type.getModule() != Object.class.getModule()) {
      int outline = Catalog.find(type.getClassLoader(), type.getName());
      if (outline >= 0) {
        return add(type, outline);
      }
    }
    return state == null ? KEPT : state;
  }

  private static synchronized ClassState add(Class<?> type, int outline) {
    ClassState state = states.get(type);
    if (state == null) {
      state = new ClassState(type, outline);
      // A state can be forgotten and made again, but the interface stays changed.
      if (type.isInterface() && !state.finalFields.isEmpty() && !changedInterfaces.get(outline)) {
        changedInterfaces.set(outline);
        Catalog.removeFinal(type);
      }
      states.put(type, state);
    }
    return state;
  }

  /** That of this class, or else of its nearest superclass that is reset. */
  static ClassState nearest(Class<?> type) {
    for (Class<?> each = type; each != null; each = each.getSuperclass()) {
      ClassState state = of(each);
      if (state != KEPT) {
        return state;
      }
    }
    return KEPT;
  }

  /** The class that declares a static field, searched as the VM does. Null if it is not one that is reset. */
  static ClassState declaring(Class<?> type, String field) {
    if (type == null || of(type).fields.contains(field)) {
      return type == null ? null : of(type);
    }
    for (Class<?> each : type.getInterfaces()) {
      ClassState found = declaring(each, field);
      if (found != null) {
        return found;
      }
    }
    return declaring(type.getSuperclass(), field);
  }

  boolean has(int trait) {
    return (traits & trait) != 0;
  }

  boolean wasFinal(String field) {
    return finalFields.contains(field);
  }

  boolean isDone() {
    return status == DONE;
  }

  boolean isRunning() {
    return status == RUNNING;
  }

  /** Returns false if the calling thread is in the middle of initializing the class. */
  @Hidden
  boolean initialize() {
    if (status == DONE) {
      return true;
    }
    if (!isInitializedInVm && has(Catalog.HAS_INITIALIZER)) {
      Catalog.initializeInVm(type, outline);
      isInitializedInVm = true;
    }
    if (!claim()) {
      return status == DONE;
    }
    try {
      for (ClassState ancestor : ancestors) {
        ancestor.initialize();
      }
      if (has(Catalog.HAS_INITIALIZER)) {
        Catalog.runInitializer(type, outline);
      }
    } catch (Throwable thrown) {
      try {
        failure = explainsEarlierFailure ? summary(thrown) : null;
      } finally {
        finish(FAILED);
      }
      throw thrown instanceof Error ? (Error) thrown : new ExceptionInInitializerError(thrown);
    }
    finish(DONE);
    return true;
  }

  /** Waits for any other thread that initializes the class, and returns whether it falls to this one. */
  @Hidden
  private boolean claim() {
    for (; ; awaitOtherThread()) {
      synchronized (this) {
        if (status == PENDING) {
          status = RUNNING;
          initializer = Thread.currentThread();
          return true;
        } else if (status == FAILED) {
          Error error = new NoClassDefFoundError("Could not initialize class " + type.getName());
          throw failure == null ? error : (Error) error.initCause(failure);
        } else if (status == DONE || initializer == Thread.currentThread()) {
          return false;
        }
      }
    }
  }

  private void awaitOtherThread() {
    // A static synchronized method has the class's lock before it passes its barrier, and the other thread may need it.
    Object lock = Thread.holdsLock(type) ? type : this;
    boolean wasInterrupted = Thread.interrupted();
    synchronized (lock) {
      while (status == RUNNING) {
        try {
          lock.wait(lock == this ? 0 : 1);
        } catch (InterruptedException later) {
          wasInterrupted = true;
        }
      }
    }
    if (wasInterrupted) {
      Thread.currentThread().interrupt();
    }
  }

  private synchronized void finish(int outcome) {
    status = outcome;
    initializer = null;
    notifyAll();
  }

  /** What later uses of the class name as the cause. */
  private static Error summary(Throwable thrown) {
    String message = thrown.getMessage() == null ? "" : ": " + thrown.getMessage();
    String thread = " [in thread \"" + Thread.currentThread().getName() + "\"]";
    Error summary = new ExceptionInInitializerError("Exception " + thrown.getClass().getName() + message + thread);
    summary.setStackTrace(thrown.getStackTrace());
    return summary;
  }

  /** Only newer updates of each JDK give such a cause, so this asks the VM. */
  static void imitateVm() {
    for (int attempt = 0; attempt < 2; attempt++) {
      try {
        new Failing();
      } catch (ExceptionInInitializerError | NoClassDefFoundError failure) {
        explainsEarlierFailure = failure.getCause() != null;
      }
    }
  }

  private static final class Failing {
    static final Object NEVER = List.of().iterator().next();
  }

  /** No other thread may be using the class. */
  void reset() {
    if (has(Catalog.HAS_VARIABLE)) {
      Catalog.clear(type, outline);
    }
    status = isInert ? DONE : PENDING;
    initializer = null;
    failure = null;
  }

  /** Lets the class be unloaded. */
  void forget() {
    states.remove(type);
  }

  boolean isForgotten() {
    return this != KEPT && states.get(type) != this;
  }

  static void complete() {
    isComplete = true;
  }

  static boolean isComplete() {
    return isComplete;
  }
}
