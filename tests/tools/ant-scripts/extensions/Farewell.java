import java.io.PrintStream;
import org.apache.tools.ant.Task;

public class Farewell extends Task {
    private static final PrintStream CONSOLE = new PrintStream(new java.io.FileOutputStream(java.io.FileDescriptor.out), true);

    @Override
    public void execute() {
        log("in " + getOwningTarget() + " at line " + getLocation().getLineNumber());
        Runtime.getRuntime().addShutdownHook(new Thread(() -> CONSOLE.println("farewell")));
    }
}
