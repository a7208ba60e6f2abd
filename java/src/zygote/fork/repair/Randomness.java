package zygote.fork.repair;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.nio.ByteBuffer;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import zygote.fork.Internals;
import zygote.fork.Threads;

/** Gives each worker its own randomness, and leaves explicitly seeded generators alone. */
public final class Randomness {
  private static final String PROVIDER = "sun.security.provider.";
  private static final String[] ALGORITHMS = {
    "L32X64MixRandom", "L64X128MixRandom", "L64X128StarStarRandom", "L64X256MixRandom",
    "L64X1024MixRandom", "L128X128MixRandom", "L128X256MixRandom", "L128X1024MixRandom",
    "Xoroshiro128PlusPlus", "Xoshiro256PlusPlus",
  };

  private static final List<Internals.Step> steps = new ArrayList<>();
  private static final List<Class<?>> splittable = new ArrayList<>(List.of(SplittableRandom.class));

  private Randomness() {}

  /** Must come before any application code. */
  public static void startTracking() throws ReflectiveOperationException {
    for (String algorithm : ALGORITHMS) {
      for (String home : List.of("jdk.random.", "jdk.internal.random.")) {
        Class<?> type = Internals.optionalType(home + algorithm);
        if (type != null) {
          splittable.add(type);
        }
      }
    }
    List<Class<?>> types = new ArrayList<>(splittable);
    types.add(Random.class);
    types.add(Internals.type(PROVIDER + "SecureRandom"));
    byte[][] originals = new byte[types.size()][];
    for (int i = 0; i < originals.length; i++) {
      Class<?> type = types.get(i);
      Internals.allowCalls(type, Seeding.class);
      try (InputStream bytes = type.getResourceAsStream(type.getSimpleName() + ".class")) {
        originals[i] = bytes.readAllBytes();
      } catch (IOException failure) {
        throw new UncheckedIOException(failure);
      }
    }
    instrument(types.toArray(), originals);
  }

  /** Finds all random state and plans its renewal. Untracked, no generator is the application's. */
  public static void stopTracking(boolean tracked) throws ReflectiveOperationException {
    Map<Object, Boolean> selfSeeded = Seeding.finish();
    if (!tracked) {
      for (String name : List.of("java.util.Random", PROVIDER + "SecureRandom")) {
        Internals.instances(Internals.type(name)).forEach(found -> selfSeeded.put(found, true));
      }
    }
    planSeedSources();
    planThreadLocal();
    planSecure(selfSeeded);
    for (Map.Entry<Object, Boolean> entry : selfSeeded.entrySet()) {
      if (entry.getValue()) {
        planGenerator(entry.getKey());
      }
    }
  }

  static void reseed() throws ReflectiveOperationException {
    for (Internals.Step step : steps) {
      step.run();
    }
  }

  /** The counters from which new generators take their seeds. */
  private static void planSeedSources() throws ReflectiveOperationException {
    List<Class<?>> types = new ArrayList<>(splittable);
    types.addAll(List.of(Random.class, ThreadLocalRandom.class));
    for (Class<?> type : types) {
      for (Field field : Internals.isInitialized(type) ? Internals.fields(type, true) : List.<Field>of()) {
        if (field.getType() == AtomicLong.class) {
          AtomicLong source = (AtomicLong) field.get(null);
          steps.add(() -> source.set(entropy() | 1));
        }
      }
    }
  }

  private static void planThreadLocal() throws ReflectiveOperationException {
    if (Internals.isInitialized(ThreadLocalRandom.class)) {
      Field seed = Internals.field(Thread.class, "threadLocalRandomSeed");
      steps.add(
          () -> {
            for (Thread thread : Threads.all()) {
              seed.setLong(thread, entropy());
            }
          });
    }
  }

  private static void planSecure(Map<Object, Boolean> selfSeeded) throws ReflectiveOperationException {
    for (Object device : Internals.instances(Internals.type(PROVIDER + "NativePRNG$RandomIO"))) {
      planWrite(device.getClass(), "buffered", device, 0);
    }
    Class<?> drbg = Internals.type(PROVIDER + "AbstractDrbg");
    for (Object generator : Internals.instances(drbg)) {
      // As if the counter had overflowed, which forces a reseed before the next output.
      planWrite(drbg, "reseedCounter", generator, -1);
    }
    Class<?> holder = Internals.type(PROVIDER + "SecureRandom$SeederHolder");
    if (Internals.isInitialized(holder)) {
      Object seeder = Internals.field(holder, "seeder").get(null);
      selfSeeded.remove(seeder);
      Method supplement = Internals.method(seeder.getClass(), "engineSetSeed", byte[].class);
      steps.add(() -> supplement.invoke(seeder, (Object) entropyBytes()));
    }
    for (Object facade : Internals.instances(SecureRandom.class)) {
      Object engine = Internals.field(SecureRandom.class, "secureRandomSpi").get(facade);
      if (selfSeeded.getOrDefault(engine, true)) {
        planWrite(Random.class, "haveNextNextGaussian", facade, false);
      }
    }
  }

  private static void planGenerator(Object generator) throws ReflectiveOperationException {
    Class<?> type = generator.getClass();
    if (generator instanceof SecureRandom || generator instanceof ThreadLocalRandom) {
      return;
    }
    if (generator instanceof Random) {
      AtomicLong state = (AtomicLong) Internals.field(Random.class, "seed").get(generator);
      if (state != null) {
        steps.add(() -> state.set(entropy() >>> 16));
        planWrite(Random.class, "haveNextNextGaussian", generator, false);
      }
    } else if (splittable.contains(type)) {
      Constructor<?> constructor = Internals.unlocked(type.getDeclaredConstructor());
      List<Field> state = Internals.fields(type, false);
      steps.add(() -> Internals.copy(state, constructor.newInstance(), generator));
    } else {
      // A SHA1PRNG without state seeds itself again.
      planWrite(type, "state", generator, null);
      planWrite(type, "remCount", generator, 0);
    }
  }

  private static void planWrite(Class<?> type, String name, Object target, Object value)
      throws NoSuchFieldException {
    Field field = Internals.field(type, name);
    steps.add(() -> Internals.set(field, target, value));
  }

  private static byte[] entropyBytes() {
    ByteBuffer bytes = ByteBuffer.allocate(32);
    while (bytes.hasRemaining()) {
      bytes.putLong(entropy());
    }
    return bytes.array();
  }

  /** Random bits from the kernel. */
  private static native long entropy();

  /** Redefines the classes so that they report to {@link Seeding}. */
  private static native void instrument(Object[] classes, Object[] originalBytes);
}
