package zygote.fork.reset;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodType;
import java.lang.invoke.VarHandle;
import java.util.Arrays;
import java.zygote.Barrier;
import jdk.internal.vm.annotation.Hidden;
import zygote.fork.Internals;

/** The slow way through a {@link Barrier}, which each site takes once in a run. */
final class Barriers implements Barrier.Handler {
  private final boolean[] passed = (boolean[]) Internals.field(Barrier.class, "PASSED").get(null);
  private final boolean[] open = (boolean[]) Internals.field(Barrier.class, "OPEN").get(null);

  /** An open site has no fence. Where one is needed, only the sites that wait for no initializer are opened. */
  private final boolean reordersLoads = (boolean) Internals.field(Barrier.class, "REORDERS_LOADS").get(null);

  /** The class that each site initializes. A thread that misses another's entry only looks it up again. */
  private volatile ClassState[] targets = new ClassState[1 << 12];

  Barriers() throws ReflectiveOperationException {
    // The first walk loads classes, which is better done here than inside a barrier.
    Callers.find(0);
    Internals.field(Barrier.class, "handler").set(null, this);
  }

  @Hidden
  @Override
  public void pass(int site) {
    ClassState target = targetOf(site);
    if (target != null && target.initialize(site) && site < passed.length) {
      VarHandle.releaseFence();
      passed[site] = true;
      // A branch here would be one that no rehearsed run took, which compiled code handles slowly.
      open[site] = target.isInert | (ClassState.isComplete() & !reordersLoads);
    }
  }

  @Hidden
  @Override
  public boolean isInitializing(int site) {
    ClassState own = targetOf(site);
    if (own.enterInitializer()) {
      return true;
    }
    // The VM has called the initializer. A barrier follows, unless native code is what uses the class.
    if (own.has(Catalog.HAS_STATIC_NATIVE) || isNativeCode(Callers.find(1))) {
      own.imitateVm();
    }
    return false;
  }

  private static boolean isNativeCode(StackWalker.StackFrame frame) {
    // A library's JNI_OnLoad runs below the JDK's method that loads it.
    return frame != null && frame.isNativeMethod()
        && (frame.getDeclaringClass().getClassLoader() != null || frame.getMethodName().startsWith("load"));
  }

  @Override
  public void onInitialized(Class<?> type) {
    JdkState.watch(type);
  }

  @Override
  public boolean hasInitializerForImplementers(Class<?> type) {
    ClassState state = ClassState.of(type);
    boolean hasOne = state.has(Catalog.HAS_DEFAULT_METHOD) && !state.isInert;
    for (Class<?> inherited : type.getInterfaces()) {
      hasOne |= hasInitializerForImplementers(inherited);
    }
    return hasOne;
  }

  @Override
  public CallSite link(MethodHandle bootstrap, MethodType type, Object[] arguments) {
    return new RelinkedSite(bootstrap, type, arguments);
  }

  /** Null if the class cannot be loaded. The instruction after the barrier then reports that. */
  private ClassState targetOf(int site) {
    ClassState[] known = targets;
    ClassState target = site < known.length ? known[site] : null;
    if (target == null) {
      target = resolve(Catalog.site(site), Callers.find(0).getDeclaringClass());
      if (site >= known.length) {
        targets = known = Arrays.copyOf(known, site + site / 2);
      }
      known[site] = target;
    }
    return target;
  }

  private static ClassState resolve(String site, Class<?> caller) {
    if (site.isEmpty()) {
      return ClassState.of(caller);
    }
    int end = site.indexOf(';');
    try {
      String name = (end < 0 ? site : site.substring(0, end)).replace('/', '.');
      Class<?> named = Class.forName(name, false, caller.getClassLoader());
      // If only this run has loaded the class, the VM has yet to link the instruction, and checks it.
      if (end < 0 || ClassState.of(named) == ClassState.KEPT) {
        return ClassState.of(named);
      }
      ClassState found = ClassState.declaring(named, site.substring(end + 1));
      return found == null ? ClassState.KEPT : found;
    } catch (ClassNotFoundException | LinkageError missing) {
      return null;
    }
  }

  /** Makes every site take the slow way again. */
  void reset() {
    Arrays.fill(passed, false);
    ClassState[] known = targets;
    for (int site = 0; site < known.length; site++) {
      if (known[site] != null && known[site].isForgotten()) {
        known[site] = null;
      }
    }
  }
}
