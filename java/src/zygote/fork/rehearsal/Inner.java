package zygote.fork.rehearsal;

import java.io.File;
import java.lang.reflect.InvocationTargetException;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.Arrays;

/** Stands in for a main class that only loads another, so that the loader can have a {@link Twins twin}. */
final class Inner {
  private static int classPathIndex;
  private static int mainClassIndex;
  private static int wrapperArguments;

  private Inner() {}

  static void configure(int classPath, int mainClass, int count) {
    classPathIndex = classPath;
    mainClassIndex = mainClass;
    wrapperArguments = count;
  }

  public static void main(String[] arguments) throws Throwable {
    String[] entries = arguments[classPathIndex].split(":");
    URL[] urls = new URL[entries.length];
    for (int i = 0; i < urls.length; i++) {
      urls[i] = new File(entries[i]).toURI().toURL();
    }
    ClassLoader loader = new URLClassLoader(urls, ClassLoader.getSystemClassLoader());
    try {
      Object rest = Arrays.copyOfRange(arguments, wrapperArguments, arguments.length);
      loader.loadClass(arguments[mainClassIndex]).getMethod("main", String[].class).invoke(null, rest);
    } catch (InvocationTargetException failure) {
      throw failure.getCause();
    }
  }
}
