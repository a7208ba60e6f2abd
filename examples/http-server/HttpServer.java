import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.concurrent.CountDownLatch;
import zygote.SharedListener;
import zygote.Zygote;

/** Answers each request with the worker that served it. The port is {@code -Dport}, or 8080. */
public final class HttpServer {
  private static final int BACKLOG = 1024;
  private static final int READ_TIMEOUT_MILLIS = 5000;

  /** Preloading this class opens the socket once, in the zygote. */
  private static final ServerSocketChannel LISTENER = listen(Integer.getInteger("port", 8080));

  private static volatile boolean stopping;

  private HttpServer() {}

  private static ServerSocketChannel listen(int port) {
    try {
      ServerSocketChannel listener =
          SharedListener.open(new InetSocketAddress(InetAddress.getLoopbackAddress(), port), BACKLOG);
      listener.configureBlocking(false);
      System.out.println("listening on port " + listener.socket().getLocalPort());
      return listener;
    } catch (IOException failure) {
      throw new UncheckedIOException(failure);
    }
  }

  public static void main(String[] args) throws IOException {
    CountDownLatch stopped = new CountDownLatch(1);
    try (Selector selector = Selector.open()) {
      LISTENER.register(selector, SelectionKey.OP_ACCEPT);
      Runtime.getRuntime().addShutdownHook(new Thread(() -> finishRequest(selector, stopped)));
      while (!stopping) {
        selector.select(ready -> {});
        // Null if another worker was quicker.
        SocketChannel connection = LISTENER.accept();
        if (connection != null) {
          answer(connection);
        }
      }
    } finally {
      stopped.countDown();
    }
  }

  private static void finishRequest(Selector selector, CountDownLatch stopped) {
    stopping = true;
    selector.wakeup();
    try {
      stopped.await();
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
  }

  private static void answer(SocketChannel connection) {
    try (Socket socket = connection.socket()) {
      socket.setSoTimeout(READ_TIMEOUT_MILLIS);
      BufferedReader request = new BufferedReader(new InputStreamReader(socket.getInputStream(), US_ASCII));
      String header;
      do {
        header = request.readLine();
      } while (header != null && !header.isEmpty());
      String body = "Hello from worker " + Zygote.workerIndex() + ", pid " + zygote.Process.myPid() + "\n";
      String head = "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: " + body.length() + "\r\n\r\n";
      socket.getOutputStream().write((head + body).getBytes(US_ASCII));
    } catch (IOException failure) {
      System.err.println("dropped a connection: " + failure);
    }
  }
}
