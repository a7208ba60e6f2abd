package zygote.fork.repair;

import java.lang.ref.Reference;
import java.lang.ref.ReferenceQueue;
import java.lang.ref.WeakReference;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.Map;

/**
 * Records which generators chose their own seed, which their state does not tell. The launcher
 * appends calls to these methods to the JDK's generator classes.
 */
public final class Seeding {
  private static final ReferenceQueue<Object> collected = new ReferenceQueue<>();
  private static final Map<Key, Boolean> selfSeeded = new HashMap<>();
  private static volatile boolean recording = true;

  private Seeding() {}

  /** Follows a constructor without arguments. */
  public static void constructed(Object generator) {
    record(generator, true, true);
  }

  /** Follows {@code Random.setSeed}, which replaces the state. */
  public static void replaced(Object generator) {
    record(generator, false, true);
  }

  /** Follows SHA1PRNG's {@code engineSetSeed}, which fixes the sequence only if it comes first. */
  public static void supplemented(Object generator) {
    record(generator, false, false);
  }

  /** Follows SHA1PRNG's {@code engineNextBytes}, which seeds a generator that has no seed. */
  public static void drawn(Object generator) {
    record(generator, true, false);
  }

  /** Ends recording, and tells for each live generator whether it chose its own seed. */
  static synchronized Map<Object, Boolean> finish() {
    recording = false;
    Map<Object, Boolean> live = new IdentityHashMap<>();
    selfSeeded.forEach((key, own) -> live.put(key.get(), own));
    selfSeeded.clear();
    live.remove(null);
    return live;
  }

  private static void record(Object generator, boolean own, boolean overrides) {
    if (!recording) {
      return;
    }
    synchronized (Seeding.class) {
      for (Reference<?> gone = collected.poll(); gone != null; gone = collected.poll()) {
        selfSeeded.remove(gone);
      }
      if (overrides) {
        selfSeeded.put(new Key(generator), own);
      } else {
        selfSeeded.putIfAbsent(new Key(generator), own);
      }
    }
  }

  /** Compares by identity, since a subclass under construction cannot be asked. */
  private static final class Key extends WeakReference<Object> {
    private final int hash;

    Key(Object generator) {
      super(generator, collected);
      hash = System.identityHashCode(generator);
    }

    @Override
    public int hashCode() {
      return hash;
    }

    @Override
    public boolean equals(Object other) {
      return other == this || other instanceof Key && get() != null && get() == ((Key) other).get();
    }
  }
}
