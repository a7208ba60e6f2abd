package zygote.fork.rehearsal;

import java.lang.ref.WeakReference;
import java.lang.reflect.Field;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/** Looks for the arguments and paths of the first round in the heap. Each search must follow a full collection. */
final class LeftoverSearch {
  private static final int LONGEST_QUOTE = 200;

  private final List<WeakReference<String>> firstArguments = new ArrayList<>();
  private final String scratch;
  private final String[] harmless;

  /** The static field through which the last leftover was reached, if any. */
  private Field lastHolder;

  /** @param harmless beginnings of the names of static fields that may hold leftovers */
  LeftoverSearch(String scratch, String[] harmless) {
    this.harmless = harmless;
    this.scratch = scratch;
  }

  void watch(String argument) {
    // Parsers may remember the names of options, which every run shares.
    if (!argument.isEmpty() && !argument.startsWith("-")) {
      firstArguments.add(new WeakReference<>(argument));
    }
  }

  String keptArgument() throws ReflectiveOperationException {
    for (WeakReference<String> reference : firstArguments) {
      String argument = reference.get();
      String description = argument == null ? null : describe(argument);
      if (description != null) {
        return description;
      }
    }
    return null;
  }

  String stringNaming(String path) throws ReflectiveOperationException {
    // A Path holds bytes, so the search for strings would miss it.
    for (Class<?> type : List.of(String.class, Internals.type("sun.nio.fs.UnixPath"))) {
      for (Object found : Internals.instances(type)) {
        String text = found.toString();
        // The copies that were made to pass the path here are no leftovers.
        String description = text.length() > path.length() && text.contains(path) ? describe(found) : null;
        if (description != null) {
          return description;
        }
      }
    }
    return null;
  }

  /** Null if the recipe says that it is harmless. */
  private String describe(Object leftover) throws ReflectiveOperationException {
    List<Field> fields = Holders.fieldsLeadingTo(leftover);
    lastHolder = fields.isEmpty() ? null : fields.get(0);
    if (lastHolder != null && Arrays.stream(harmless).anyMatch(Holders.nameOf(lastHolder)::startsWith)) {
      return null;
    }
    String text = leftover.toString();
    return '"' + text.substring(0, Math.min(text.length(), LONGEST_QUOTE)) + '"' + Holders.describe(fields);
  }

  /**
   * Returns the holder of the last leftover if it is a cache: a static map in which every entry leads
   * to a run's own data. The samples used all of its entries, so they fail if it may not be emptied.
   */
  Field cacheWithLastLeftover() throws ReflectiveOperationException {
    boolean isStatic = lastHolder != null && java.lang.reflect.Modifier.isStatic(lastHolder.getModifiers());
    if (!isStatic || lastHolder.getDeclaringClass().getClassLoader() == null || !(lastHolder.get(null) instanceof Map)) {
      return null;
    }
    Map<?, ?> map = (Map<?, ?>) lastHolder.get(null);
    // A map of the program's own class would run its code outside a run.
    if (map.getClass().getClassLoader() != null || map.isEmpty()) {
      return null;
    }
    for (Map.Entry<?, ?> entry : map.entrySet()) {
      if (!Holders.leadsTo(new Object[] {entry.getKey(), entry.getValue()}, this::isRunsOwn)) {
        return null;
      }
    }
    return lastHolder;
  }

  private boolean isRunsOwn(Object object) {
    return (object instanceof String || object instanceof Path)
        && (object.toString().contains(scratch + "/round-")
            || firstArguments.stream().anyMatch(argument -> argument.get() == object));
  }
}
