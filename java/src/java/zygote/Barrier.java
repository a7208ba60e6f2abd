package java.zygote;

import java.lang.invoke.CallSite;
import java.lang.invoke.LambdaConversionException;
import java.lang.invoke.LambdaMetafactory;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.VarHandle;
import jdk.internal.vm.annotation.DontInline;
import jdk.internal.vm.annotation.ForceInline;
import jdk.internal.vm.annotation.Hidden;
import jdk.internal.vm.annotation.Stable;

/**
 * What the classes of a warm template call where the VM would check that a class is initialized. It
 * is below {@code java} because every class loader leaves those packages to the boot loader.
 */
public final class Barrier {
  /** The launcher's side, which is in a module that these classes cannot read. */
  public interface Handler {
    void pass(int site);

    boolean isInitializing(int site);

    void onInitialized(Class<?> type);

    /** Whether a new class that implements this interface would make an initializer run. */
    boolean hasInitializerForImplementers(Class<?> type);

    CallSite link(MethodHandle bootstrap, MethodType type, Object[] arguments);
  }

  /** Kotlin's compiler has about a fifth of this. Any further site always takes the slow way. */
  private static final int FAST_SITES = 1 << 19;

  /** The sites whose class this run has initialized. */
  private static final boolean[] PASSED = new boolean[FAST_SITES];

  /** The sites whose class is never reset again. The JIT leaves their barriers out. */
  @Stable private static final boolean[] OPEN = new boolean[FAST_SITES];

  /** Whether the processor may read a class's fields before the flag that says another thread has set them. */
  private static final boolean REORDERS_LOADS = !"amd64".equals(System.getProperty("os.arch"));

  private static Handler handler;

  private Barrier() {}

  @ForceInline
  @Hidden
  public static void pass(int site) {
    if (site >= FAST_SITES || !(PASSED[site] || OPEN[site])) {
      passSlowly(site);
    } else if (REORDERS_LOADS && !OPEN[site]) {
      VarHandle.acquireFence();
    }
  }

  @DontInline
  @Hidden
  private static void passSlowly(int site) {
    handler.pass(site);
  }

  /** False when the VM calls an initializer during the rehearsal. */
  @Hidden
  public static boolean isInitializing(int site) {
    return handler.isInitializing(site);
  }

  /** Ends the initializer of a class that is not reset. */
  @Hidden
  public static void reportInitialized(Class<?> type) {
    handler.onInitialized(type);
  }

  /** Stands in for the JDK's bootstrap methods for lambdas. Nearly every lambda stays linked. */
  @Hidden
  public static CallSite linkLambda(
      MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap, Object... extra)
      throws LambdaConversionException {
    boolean hasEffect = handler.hasInitializerForImplementers(type.returnType());
    for (Object marker : extra) {
      hasEffect |= marker instanceof Class && handler.hasInitializerForImplementers((Class<?>) marker);
    }
    if (hasEffect) {
      return link(caller, name, type, bootstrap, extra);
    }
    return extra.length == 3
        ? LambdaMetafactory.metafactory(
            caller, name, type, (MethodType) extra[0], (MethodHandle) extra[1], (MethodType) extra[2])
        : LambdaMetafactory.altMetafactory(caller, name, type, extra);
  }

  /** Stands in for any other bootstrap method. */
  public static CallSite link(
      MethodHandles.Lookup caller, String name, MethodType type, MethodHandle bootstrap, Object... extra) {
    Object[] arguments = new Object[3 + extra.length];
    arguments[0] = caller;
    arguments[1] = name;
    arguments[2] = type;
    System.arraycopy(extra, 0, arguments, 3, extra.length);
    return handler.link(bootstrap, type, arguments);
  }
}
