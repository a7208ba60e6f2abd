import java.io.IOException;

/** A service whose one register lives in a device module. The plug-in implements its natives. */
public final class HelloService {
  private HelloService() {}

  /** Opens the device of module {@code id}, which is {@code lib<id>_module.so} in the directory. */
  public static native void init(String moduleDirectory, String id) throws IOException;

  public static native void setVal(int value) throws IOException;

  public static native int getVal() throws IOException;

  /** Takes the module directory and, to change the value, a number. */
  public static void main(String[] args) throws IOException {
    init(args[0], System.getProperty("module", "hello"));
    if (args.length > 1) {
      setVal(Integer.parseInt(args[1]));
    }
    System.out.println(getVal());
  }
}
