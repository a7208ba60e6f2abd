package zygote.fork.reset;

import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import jdk.internal.misc.Unsafe;
import jdk.internal.vm.annotation.Hidden;
import zygote.fork.Internals;

/**
 * Whether this run has initialized a class. During the rehearsal it takes the VM's place, closely enough for samples
 * to work. In a worker it only remembers what {@linkplain VmInitialization the VM} has done.
 */
final class ClassState {
  private static final int PENDING = 0;
  private static final int RUNNING = 1;
  private static final int DONE = 2;
  private static final int FAILED = 3;

  private static final Unsafe UNSAFE = Unsafe.getUnsafe();

  /** Where a class has the loader that defined it. If that is a twin, {@link Class#getClassLoader} names another. */
  private static final long DEFINER = UNSAFE.objectFieldOffset(Internals.optionalField(Class.class, "classLoader"));

  /** Stands for every class that is not reset. */
  static final ClassState KEPT = new ClassState();

  private static final Map<Class<?>, ClassState> states = new ConcurrentHashMap<>();

  /** By their outlines. */
  private static final BitSet changedInterfaces = new BitSet();

  /** Once the rehearsal is over, no state is added. */
  private static boolean isComplete;

  /** All of its bits are set until then, and none afterwards. */
  private static int rehearsalMask = -1;

  final Class<?> type;

  /** Whether initializing it runs no code. */
  final boolean isInert;

  /** The thread that is on its way to have the VM initialize the class. */
  volatile Thread first;

  private final int outline;
  private final int traits;
  private final long addressOfState;
  private final Set<String> fields;
  private final Set<String> finalFields;

  /** What is initialized first. */
  private final List<ClassState> ancestors = new ArrayList<>(0);

  private volatile int status;
  private Thread initializer;

  private ClassState() {
    type = null;
    isInert = true;
    outline = -1;
    traits = 0;
    addressOfState = 0;
    fields = finalFields = Set.of();
    status = DONE;
  }

  private ClassState(Class<?> type, int outline) {
    this.type = type;
    this.outline = outline;
    traits = Catalog.traits(outline);
    addressOfState = Catalog.addressOfState(type);
    fields = Set.copyOf(List.of(Catalog.fields(outline, false)));
    finalFields = Set.copyOf(List.of(Catalog.fields(outline, true)));
    if (!type.isInterface()) {
      addAncestor(of(type.getSuperclass()));
      addInterfacesWithDefaults(type);
    }
    isInert = !has(Catalog.HAS_INITIALIZER) && ancestors.isEmpty();
    status = isInert ? DONE : PENDING;
  }

  private void addAncestor(ClassState ancestor) {
    if (!ancestor.isInert) {
      ancestors.add(ancestor);
    }
  }

  private void addInterfacesWithDefaults(Class<?> implementer) {
    for (Class<?> each : implementer.getInterfaces()) {
      addInterfacesWithDefaults(each);
      if (of(each).has(Catalog.HAS_DEFAULT_METHOD)) {
        addAncestor(of(each));
      }
    }
  }

  static ClassState of(Class<?> type) {
    ClassState state = states.get(type);
    if (state == null && !isComplete && !type.isArray()) {
      int outline = Catalog.find(Internals.getReference(type, DEFINER), type.getName());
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
      if (type.isInterface() && !state.isInert && !changedInterfaces.get(outline)) {
        changedInterfaces.set(outline);
        Catalog.removeFinal(type, outline);
      }
      states.put(type, state);
    }
    return state;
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

  int stateInVm() {
    return UNSAFE.getByteVolatile(null, addressOfState);
  }

  // Compiled code is slow in a branch that no sample took, and each comparison is a branch. So the next three methods
  // compute with numbers, and a worker takes the same branches in them as a sample.

  boolean isPendingInRehearsal() {
    return ((status ^ DONE) & rehearsalMask) != 0;
  }

  /** Is called as the initializer starts. Returns false if the VM has called it during the rehearsal. */
  boolean enterInitializer() {
    if (((status ^ RUNNING) & rehearsalMask) != 0) {
      return false;
    }
    initializer = Thread.currentThread();
    return true;
  }

  /** Returns whether the class is initialized, which it is not while the calling thread is in the middle of that. */
  @Hidden
  boolean initialize(int site) {
    if (status == DONE) {
      return true;
    }
    boolean isRunning = (status ^ RUNNING) * (stateInVm() ^ VmInitialization.RUNNING) == 0;
    return !(isRunning && initializer == Thread.currentThread()) && runOrAwaitInitializer(site);
  }

  /** The JIT is kept away from this method, in which workers take the branch that no sample took. */
  @Hidden
  private boolean runOrAwaitInitializer(int site) {
    if (!isComplete) {
      return imitateVm();
    }
    Catalog.noteBarrier();
    if (stateInVm() != VmInitialization.DONE && !VmInitialization.run(this, site)) {
      return false;
    }
    // The VM returns early only to the thread that is in the middle of initializing the class.
    boolean isDone = stateInVm() == VmInitialization.DONE;
    initializer = isDone ? null : Thread.currentThread();
    status = isDone ? DONE : PENDING;
    return isDone;
  }

  /** Initializes the class for a sample, and returns as {@link #initialize} does. In a worker it does nothing. */
  @Hidden
  boolean imitateVm() {
    if (!isPendingInRehearsal()) {
      return true;
    }
    if (stateInVm() != VmInitialization.DONE) {
      Catalog.initializeInVm(type, has(Catalog.HAS_INITIALIZER));
    }
    if (!claim()) {
      return status == DONE;
    }
    try {
      for (ClassState ancestor : ancestors) {
        ancestor.imitateVm();
      }
      if (has(Catalog.HAS_INITIALIZER)) {
        Catalog.runInitializer(type, outline);
      }
    } catch (Throwable thrown) {
      finish(FAILED);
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
          throw new NoClassDefFoundError("Could not initialize class " + type.getName());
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

  /** No other thread may be using the class. */
  void reset() {
    if (has(Catalog.HAS_VARIABLE)) {
      Catalog.clear(type, outline);
    }
    status = isInert ? DONE : PENDING;
    initializer = null;
  }

  /** Lets the class be unloaded. */
  void forget() {
    states.remove(type);
  }

  boolean isForgotten() {
    return this != KEPT && states.get(type) != this;
  }

  /** Leaves every class to the VM from now on. */
  static void complete() {
    for (ClassState state : states.values()) {
      if (!state.isInert || !state.finalFields.isEmpty()) {
        VmInitialization.prepare(state);
        Catalog.handBackLater(state.type, state.outline);
      }
    }
    isComplete = true;
    rehearsalMask = 0;
  }

  static boolean isComplete() {
    return isComplete;
  }
}
