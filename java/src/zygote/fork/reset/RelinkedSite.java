package zygote.fork.reset;

import java.lang.invoke.CallSite;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.invoke.MutableCallSite;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;

/** An {@code invokedynamic} call whose bootstrap method runs once in each run. */
final class RelinkedSite extends MutableCallSite {
  private static final MethodHandle LINK;
  private static final Queue<RelinkedSite> linked = new ConcurrentLinkedQueue<>();

  static {
    try {
      LINK = MethodHandles.lookup().findVirtual(RelinkedSite.class, "link", MethodType.methodType(MethodHandle.class));
    } catch (ReflectiveOperationException failure) {
      throw new ExceptionInInitializerError(failure);
    }
  }

  private final MethodHandle bootstrap;
  private final Object[] arguments;

  /** Links the call, and then makes it. */
  private final MethodHandle unlinked;

  RelinkedSite(MethodHandle bootstrap, MethodType type, Object[] arguments) {
    super(type);
    this.bootstrap = bootstrap;
    this.arguments = arguments;
    unlinked = MethodHandles.foldArguments(MethodHandles.exactInvoker(type), LINK.bindTo(this));
    setTarget(unlinked);
  }

  private MethodHandle link() {
    MethodHandle target;
    try {
      target = ((CallSite) bootstrap.invokeWithArguments(arguments)).dynamicInvoker();
    } catch (LinkageError error) {
      target = throwing(error);
    } catch (Error error) {
      throw error;
    } catch (Throwable failure) {
      target = throwing(new BootstrapMethodError("bootstrap method initialization exception", failure));
    }
    // Of several threads that link a call at once, one decides for all.
    synchronized (this) {
      if (getTarget() == unlinked) {
        setTarget(target);
        linked.add(this);
      }
      return getTarget();
    }
  }

  /** The VM does not try again to link a call that has failed in this way. */
  private MethodHandle throwing(LinkageError error) {
    MethodHandle thrower = MethodHandles.throwException(type().returnType(), LinkageError.class).bindTo(error);
    return MethodHandles.dropArguments(thrower, 0, type().parameterList());
  }

  static void unlinkAll() {
    for (RelinkedSite site = linked.poll(); site != null; site = linked.poll()) {
      site.setTarget(site.unlinked);
    }
  }
}
