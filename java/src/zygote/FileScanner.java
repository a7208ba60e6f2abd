package zygote;

import java.io.IOException;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;

/** A native directory walk. It reports symbolic links and does not follow them. */
public final class FileScanner {
  /** Receives each entry below the root, a directory before its contents. */
  public interface Client {
    /** Throwing stops the walk, and the exception reaches whoever started it. */
    void onEntry(String path, boolean isDirectory, long size) throws IOException;
  }

  private FileScanner() {}

  /** Walks on this thread. An unreadable directory stops the walk; a vanished entry is skipped. */
  public static void scan(String root, Client client) throws IOException {
    walk(FileUtils.encode(root), Objects.requireNonNull(client));
  }

  /** Walks on a daemon thread named {@code FileScanner}, made by the thread-create hook. */
  public static CompletableFuture<Void> scanInBackground(String root, Client client) {
    CompletableFuture<Void> done = new CompletableFuture<>();
    NativeThreads.start(
        "FileScanner",
        true,
        () -> {
          try {
            scan(root, client);
            done.complete(null);
          } catch (Throwable failure) {
            done.completeExceptionally(failure);
          }
        });
    return done;
  }

  private static void deliver(Client client, byte[] path, boolean isDirectory, long size)
      throws IOException {
    client.onEntry(FileUtils.decode(path), isDirectory, size);
  }

  private static native void walk(byte[] root, Client client) throws IOException;
}
