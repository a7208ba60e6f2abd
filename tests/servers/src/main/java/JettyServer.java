import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import org.eclipse.jetty.io.Content;
import org.eclipse.jetty.server.Handler;
import org.eclipse.jetty.server.Request;
import org.eclipse.jetty.server.Response;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.server.handler.GracefulHandler;
import org.eclipse.jetty.util.Callback;

/** Serves the file "release" on HOST PORT. */
public class JettyServer {
  public static void main(String[] args) throws Exception {
    String release = Files.readString(Path.of("release"));
    Server server = new Server(new InetSocketAddress(args[0], Integer.parseInt(args[1])));
    Handler handler =
        new Handler.Abstract() {
          @Override
          public boolean handle(Request request, Response response, Callback callback) {
            Content.Sink.write(response, true, release, callback);
            return true;
          }
        };
    server.setHandler(new GracefulHandler(handler));
    server.setStopTimeout(8000);
    server.setStopAtShutdown(true);
    server.start();
    server.join();
  }
}
