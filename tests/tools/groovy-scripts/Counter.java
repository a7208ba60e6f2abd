public class Counter {
    private static final int VERSION = 0;
    private static int calls;

    public static String next() {
        return "version " + VERSION + ", call " + ++calls;
    }
}
