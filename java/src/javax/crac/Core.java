package javax.crac;

import zygote.Zygote;

/**
 * The library {@code org.crac} looks for this package by reflection, and passes every call on to it.
 * The launcher defines it only under {@code --checkpoint}.
 */
public final class Core {
  private static final Context<Resource> GLOBAL = new GlobalContext();

  private Core() {}

  public static Context<Resource> getGlobalContext() {
    return GLOBAL;
  }

  public static void checkpointRestore() throws CheckpointException, RestoreException {
    try {
      if (Zygote.checkpoint()) {
        return;
      }
    } catch (IllegalStateException failure) {
      if (failure.getCause() instanceof RestoreException) {
        throw (RestoreException) failure.getCause();
      }
      throw failure;
    }
    CheckpointException refusal = new CheckpointException();
    refusal.addSuppressed(new IllegalStateException("a pool takes one checkpoint, after main has started"));
    throw refusal;
  }
}
