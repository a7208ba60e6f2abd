package zygote.fork.reset;

import java.util.Iterator;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Stream;
import java.zygote.Barrier;

/** Finds the method that is passing a barrier, or one of its callers. */
final class Callers implements Function<Stream<StackWalker.StackFrame>, StackWalker.StackFrame> {
  private static final StackWalker WALKER =
      StackWalker.getInstance(Set.of(StackWalker.Option.RETAIN_CLASS_REFERENCE, StackWalker.Option.SHOW_HIDDEN_FRAMES));

  private int skipped;

  private Callers(int skipped) {
    this.skipped = skipped;
  }

  /** The method itself is at depth 0. Null if the stack is not that deep. */
  static StackWalker.StackFrame find(int depth) {
    return WALKER.walk(new Callers(depth));
  }

  @Override
  public StackWalker.StackFrame apply(Stream<StackWalker.StackFrame> stack) {
    boolean isAboveMethod = true;
    for (Iterator<StackWalker.StackFrame> frames = stack.iterator(); frames.hasNext(); ) {
      StackWalker.StackFrame frame = frames.next();
      Class<?> type = frame.getDeclaringClass();
      isAboveMethod &= type == Barrier.class || type.getModule() == Callers.class.getModule();
      if (!isAboveMethod && skipped-- == 0) {
        return frame;
      }
    }
    return null;
  }
}
