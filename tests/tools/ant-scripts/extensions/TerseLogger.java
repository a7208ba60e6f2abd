import org.apache.tools.ant.BuildEvent;
import org.apache.tools.ant.DefaultLogger;

public class TerseLogger extends DefaultLogger {
    @Override
    public void targetStarted(BuildEvent event) {
        out.println("> " + event.getTarget().getName());
    }

    @Override
    public void buildFinished(BuildEvent event) {
        out.println(event.getException() == null ? "fine" : "broken");
    }
}
