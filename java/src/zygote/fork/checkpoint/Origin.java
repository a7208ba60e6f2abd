package zygote.fork.checkpoint;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;

/** Where a descriptor was opened or a thread was created, and how to say that in a few lines. */
final class Origin {
  private static final int MOST_LIBRARIES = 6;
  private static final int MOST_APPLICATION_CLASSES = 4;
  private static final int MOST_ANCESTORS = 8;

  private static final AtomicLong count = new AtomicLong();

  final long sequence = count.incrementAndGet();

  private final Throwable stack = new Throwable();
  private final String thread = Thread.currentThread().getName();
  /** Where this thread was created. A connection pool opens connections on threads of its own. */
  private final Origin parent;
  private final int ancestors;

  Origin(Origin parent) {
    this.parent = parent != null && parent.ancestors >= MOST_ANCESTORS ? parent.parent : parent;
    ancestors = this.parent == null ? 0 : this.parent.ancestors + 1;
  }

  /** The application's frame that is nearest to the descriptor, or else the whole description. */
  String owner() {
    String application = application();
    for (Origin origin = this; origin != null; origin = origin.parent) {
      for (StackTraceElement frame : origin.stack.getStackTrace()) {
        if (Origins.isOutsideJdk(frame) && project(frame).equals(application)) {
          return frame.toString();
        }
      }
    }
    return describe();
  }

  /** Follows the threads back until one of them ran the application's code. */
  String describe() {
    String application = application();
    StringBuilder text = new StringBuilder();
    if (!summarize(application, text)) {
      for (Origin origin = parent; origin != null; origin = origin.parent) {
        StringBuilder creation = new StringBuilder();
        if (origin.summarize(application, creation)) {
          return text + "\n    on the thread \"" + thread + "\", which goes back to" + creation;
        }
      }
    }
    return text.toString();
  }

  /**
   * Adds the JDK method that was called, the call into each library, and a frame for each of the
   * application's nearest classes and for its outermost. Returns whether there are any of those.
   */
  private boolean summarize(String application, StringBuilder text) {
    StackTraceElement[] frames = stack.getStackTrace();
    List<StackTraceElement> shown = new ArrayList<>();
    Set<String> libraries = new HashSet<>();
    Set<String> classes = new HashSet<>();
    StackTraceElement outermost = null;
    for (int at = 0; at < frames.length; at++) {
      if (!Origins.isOutsideJdk(frames[at])) {
        continue;
      }
      if (shown.isEmpty() && at > 0) {
        shown.add(frames[at - 1]);
      }
      String project = project(frames[at]);
      if (project.equals(application)) {
        outermost = frames[at];
        if (classes.size() < MOST_APPLICATION_CLASSES && classes.add(outermost.getClassName())) {
          shown.add(outermost);
        }
      } else if (outermost == null
          && (at + 1 == frames.length || !project(frames[at + 1]).equals(project))
          && libraries.size() < MOST_LIBRARIES
          && libraries.add(project)) {
        shown.add(frames[at]);
      }
    }
    if (outermost != null && !shown.contains(outermost)) {
      shown.add(outermost);
    }
    shown.forEach(frame -> text.append("\n      at ").append(frame));
    if (shown.isEmpty()) {
      text.append(Origins.format(frames));
    }
    return outermost != null;
  }

  /** The project of the innermost {@code main}, since a jar's own may only start the application's. */
  private String application() {
    for (Origin origin = this; origin != null; origin = origin.parent) {
      for (StackTraceElement frame : origin.stack.getStackTrace()) {
        if (frame.getMethodName().equals("main") && Origins.isOutsideJdk(frame)) {
          return project(frame);
        }
      }
    }
    return null;
  }

  /** The start of a package's name: {@code com.example}, or {@code example} if it has no domain. */
  private static String project(StackTraceElement frame) {
    String[] parts = frame.getClassName().split("\\.");
    if (parts.length == 1) {
      return "";
    }
    return parts.length > 2 && parts[0].length() <= 3 ? parts[0] + "." + parts[1] : parts[0];
  }
}
