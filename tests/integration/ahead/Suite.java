import java.lang.management.ManagementFactory;
import java.util.Arrays;
import java.util.Comparator;
import javax.management.ObjectName;
import junit.framework.TestCase;
import org.junit.internal.runners.JUnit38ClassRunner;
import org.junit.runner.*;
import org.junit.runner.notification.*;

/** Runs JUnit classes, prints each result with its stack trace, and has the VM log each class that it initializes. */
public class Suite {
  public static void main(String[] classes) throws Exception {
    String[] options = {"output=initialized.log", "what=class+init=info", "decorators=none", "output_options=filecount=0"};
    ManagementFactory.getPlatformMBeanServer().invoke(new ObjectName("com.sun.management:type=DiagnosticCommand"),
        "vmLog", new Object[] {options}, new String[] {String[].class.getName()});
    JUnitCore junit = new JUnitCore();
    junit.addListener(new RunListener() {
      @Override
      public void testFailure(Failure failure) {
        System.out.println(failure.getDescription() + " fails with " + failure.getException().getClass());
        // The JDK numbers the classes that it generates, and has generated some in the template.
        Arrays.stream(failure.getException().getStackTrace()).limit(8)
            .forEach(frame -> System.out.println(frame.toString().replaceAll("(Accessor|Proxy)\\d+", "$1")));
      }
    });
    for (String name : classes) {
      // Reflection lists a class's methods in no particular order, and a JUnit 3 class's own suite() would keep that.
      Class<?> type = Class.forName(name);
      Request tests = TestCase.class.isAssignableFrom(type)
          ? Request.runner(new JUnit38ClassRunner(type))
          : Request.aClass(type).sortWith(Comparator.comparing(Description::getDisplayName));
      System.out.println(name + " has run " + junit.run(tests).getRunCount());
    }
    System.exit(0);
  }
}
