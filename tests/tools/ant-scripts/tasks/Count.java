/** Ant takes any class with an execute method as a task. */
public class Count {
    private static int calls;
    private String label;

    public void setLabel(String label) {
        this.label = label;
    }

    public void execute() {
        System.out.println("call " + ++calls + " for " + label);
    }
}
