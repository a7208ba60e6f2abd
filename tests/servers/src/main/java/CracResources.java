import java.util.List;
import org.crac.CheckpointException;
import org.crac.Context;
import org.crac.Core;
import org.crac.Resource;
import org.crac.RestoreException;

/** Prints each call that three resources get. The argument names a call that fails. */
public class CracResources implements Resource {
  private static List<Resource> resources;
  private static String failing;

  private final String name;

  private CracResources(String name) {
    this.name = name;
  }

  public static void main(String[] args) throws Exception {
    failing = args[0];
    resources = List.of(new CracResources("a"), new CracResources("b"), new CracResources("c"));
    resources.forEach(Core.getGlobalContext()::register);
    try {
      Core.checkpointRestore();
    } catch (RestoreException failure) {
      System.out.println("not restored: " + failure.getSuppressed()[0].getMessage());
    }
    try {
      Core.checkpointRestore();
    } catch (CheckpointException refusal) {
      System.out.println("only once");
    }
  }

  @Override
  public void beforeCheckpoint(Context<? extends Resource> context) {
    note("before " + name);
  }

  @Override
  public void afterRestore(Context<? extends Resource> context) {
    note("after " + name);
  }

  private static void note(String call) {
    System.out.println(call);
    if (call.equals(failing)) {
      throw new IllegalStateException(call + " failed");
    }
  }
}
