import jakarta.servlet.http.HttpServlet;
import jakarta.servlet.http.HttpServletRequest;
import jakarta.servlet.http.HttpServletResponse;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.catalina.Context;
import org.apache.catalina.LifecycleException;
import org.apache.catalina.startup.Tomcat;

/** Serves the file "release" on HOST PORT. */
public class TomcatServer {
  public static void main(String[] args) throws Exception {
    String release = Files.readString(Path.of("release"));
    Tomcat tomcat = new Tomcat();
    tomcat.setBaseDir(Files.createTempDirectory("tomcat").toString());
    tomcat.setPort(Integer.parseInt(args[1]));
    tomcat.getConnector().setProperty("address", args[0]);
    Context context = tomcat.addContext("", null);
    HttpServlet servlet =
        new HttpServlet() {
          private static final long serialVersionUID = 1;

          @Override
          protected void doGet(HttpServletRequest request, HttpServletResponse response) throws IOException {
            response.getWriter().print(release);
          }
        };
    Tomcat.addServlet(context, "release", servlet).addMapping("/");
    tomcat.start();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> drain(tomcat)));
    tomcat.getServer().await();
  }

  private static void drain(Tomcat tomcat) {
    tomcat.getConnector().getProtocolHandler().closeServerSocketGraceful();
    tomcat.getConnector().getProtocolHandler().awaitConnectionsClose(8000);
    try {
      tomcat.stop();
    } catch (LifecycleException failure) {
      throw new IllegalStateException(failure);
    }
  }
}
