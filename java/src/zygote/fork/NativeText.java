package zygote.fork;

import java.nio.charset.Charset;

/** The encoding of file names and of the arguments that the JDK's launcher decodes. */
public final class NativeText {
  private static final String NAME = System.getProperty("sun.jnu.encoding");

  public static final Charset CHARSET = Charset.isSupported(NAME) ? Charset.forName(NAME) : Charset.defaultCharset();

  private NativeText() {}

  static byte[] encode(String text) {
    return text.getBytes(CHARSET);
  }
}
