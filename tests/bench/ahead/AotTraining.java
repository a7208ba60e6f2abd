import java.util.Arrays;

/**
 * Takes a class directory, a main class and its arguments, and runs that with the directory added to the class path.
 * The JVM writes no AOT cache if it is started with a class directory, and rejects a cache once one of its jars has
 * changed. Classes that are added this late are left out of the cache, which therefore stays valid after an edit.
 */
public class AotTraining {
    public static void main(String[] arguments) throws Exception {
        var loader = ClassLoader.getSystemClassLoader();
        var append = loader.getClass().getDeclaredMethod("appendToClassPathForInstrumentation", String.class);
        append.setAccessible(true);
        append.invoke(loader, arguments[0]);
        Object rest = Arrays.copyOfRange(arguments, 2, arguments.length);
        loader.loadClass(arguments[1]).getMethod("main", String[].class).invoke(null, rest);
    }
}
