package zygote;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.ServerSocketChannel;

/** Listening sockets that are opened during preload and accepted on by every worker. */
public final class SharedListener {
  private SharedListener() {}

  /**
   * Opens a listening channel and declares it shared. When a pool reloads, the same call in the new
   * zygote returns the socket that is already listening, so no connection is refused.
   *
   * @param backlog as for {@link ServerSocketChannel#bind(java.net.SocketAddress, int)}
   */
  public static synchronized ServerSocketChannel open(InetSocketAddress address, int backlog)
      throws IOException {
    String name = address.toString();
    ServerSocketChannel channel = ServerSocketChannel.open();
    try {
      int port = inheritedPort(name);
      if (port < 0) {
        channel.bind(address, backlog);
      } else {
        // The channel must believe that it is bound; the inherited socket then takes its place.
        channel.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0));
        InetAddress host = address.getAddress();
        adopt(name, channel, new InetSocketAddress(host, port));
      }
      declare(name, channel);
      return channel;
    } catch (IOException | RuntimeException failure) {
      channel.close();
      throw failure;
    }
  }

  /** The port of the previous zygote's socket of this name, or -1. */
  private static native int inheritedPort(String name);

  private static native void adopt(String name, ServerSocketChannel channel, InetSocketAddress local)
      throws ErrnoException;

  private static native void declare(String name, ServerSocketChannel channel);
}
