package javax.crac;

import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.List;

/** Calls resources last to first before the checkpoint, and first to last after it. */
final class GlobalContext extends Context<Resource> {
  /** The API promises that registering a resource does not keep it alive. */
  private final List<WeakReference<Resource>> registered = new ArrayList<>();

  private final List<Resource> prepared = new ArrayList<>();

  @Override
  public synchronized void register(Resource resource) {
    registered.add(new WeakReference<>(resource));
  }

  /** Also gives out a resource that was registered during another's call. */
  private synchronized Resource takeLast() {
    Resource last = null;
    while (last == null && !registered.isEmpty()) {
      last = registered.remove(registered.size() - 1).get();
    }
    return last;
  }

  @Override
  public void beforeCheckpoint(Context<? extends Resource> context) throws CheckpointException {
    CheckpointException failures = new CheckpointException();
    for (Resource resource = takeLast(); resource != null; resource = takeLast()) {
      prepared.add(resource);
      try {
        resource.beforeCheckpoint(this);
      } catch (Exception failure) {
        failures.addSuppressed(failure);
      }
    }
    if (failures.getSuppressed().length > 0) {
      throw failures;
    }
  }

  @Override
  public void afterRestore(Context<? extends Resource> context) throws RestoreException {
    RestoreException failures = new RestoreException();
    while (!prepared.isEmpty()) {
      try {
        prepared.remove(prepared.size() - 1).afterRestore(this);
      } catch (Exception failure) {
        failures.addSuppressed(failure);
      }
    }
    if (failures.getSuppressed().length > 0) {
      throw failures;
    }
  }
}
