import java.util.ArrayList;
import java.util.List;
import org.apache.tools.ant.BuildEvent;
import org.apache.tools.ant.BuildListener;

public class TargetListener implements BuildListener {
    private static final List<String> SEEN = new ArrayList<>();

    public void buildStarted(BuildEvent event) { SEEN.add("start"); }
    public void targetStarted(BuildEvent event) { SEEN.add(event.getTarget().getName()); }
    public void taskStarted(BuildEvent event) { SEEN.add("<" + event.getTask().getTaskName() + ">"); }
    public void buildFinished(BuildEvent event) { System.out.println(SEEN); }
    public void targetFinished(BuildEvent event) {}
    public void taskFinished(BuildEvent event) {}
    public void messageLogged(BuildEvent event) {}
}
