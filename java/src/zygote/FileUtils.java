package zygote;

import java.nio.charset.Charset;
import java.nio.file.Path;

/** File metadata, straight from the kernel. */
public final class FileUtils {
  /** The fields of {@code struct stat}. Times are nanoseconds since 1970. */
  public static final class FileStatus {
    public long dev;
    public long ino;
    public int mode;
    public long nlink;
    public int uid;
    public int gid;
    public long size;
    public long blocks;
    public long atimeNanos;
    public long mtimeNanos;
    public long ctimeNanos;

    FileStatus() {}
  }

  private static final Charset FILE_NAMES = Charset.forName(System.getProperty("sun.jnu.encoding"));

  private FileUtils() {}

  /** The status of a file, following symbolic links. */
  public static FileStatus stat(String path) throws ErrnoException {
    return statusOf(path, true);
  }

  /** The status of a file, or of the symbolic link itself. */
  public static FileStatus lstat(String path) throws ErrnoException {
    return statusOf(path, false);
  }

  private static FileStatus statusOf(String path, boolean followLinks) throws ErrnoException {
    FileStatus status = new FileStatus();
    fill(encode(path), followLinks, status);
    return status;
  }

  static byte[] encode(String path) {
    // Rejects what getBytes would turn into the name of another file.
    Path.of(path);
    return path.getBytes(FILE_NAMES);
  }

  static String decode(byte[] path) {
    return new String(path, FILE_NAMES);
  }

  private static native void fill(byte[] path, boolean followLinks, FileStatus status)
      throws ErrnoException;
}
