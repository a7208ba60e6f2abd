package zygote.fork.reset;

import java.lang.ref.Reference;
import java.lang.reflect.Field;
import zygote.fork.Internals;

/**
 * Cancels the finalizers of a rehearsed run's objects, as the end of its process would. In a later
 * run, one could free what that run has set up, such as the bindings of its native methods.
 */
final class Finalizers {
  private Finalizers() {}

  static void cancel() throws ReflectiveOperationException {
    Class<?> finalizer = Internals.type("java.lang.ref.Finalizer");
    Field first = Internals.field(finalizer, "unfinalized");
    Field next = Internals.field(finalizer, "next");
    Field previous = Internals.field(finalizer, "prev");
    Field referent = Internals.field(Reference.class, "referent");
    synchronized (Internals.field(finalizer, "lock").get(null)) {
      for (Object entry = first.get(null), after; entry != null; entry = after) {
        after = next.get(entry);
        Object object = referent.get(entry);
        if (object != null && Classes.isReset(object.getClass())) {
          Object before = previous.get(entry);
          (before == null ? first : next).set(before, after);
          if (after != null) {
            previous.set(after, before);
          }
          // The JDK skips an entry that is its own successor, even if a collection has queued it already.
          previous.set(entry, null);
          next.set(entry, entry);
        }
      }
    }
  }
}
