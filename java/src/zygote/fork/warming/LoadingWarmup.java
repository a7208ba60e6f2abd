package zygote.fork.warming;

import java.io.File;
import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.net.URL;
import java.net.URLClassLoader;
import java.net.URLStreamHandler;
import java.security.CodeSource;
import java.security.PermissionCollection;
import java.security.Permissions;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;
import zygote.fork.Internals;

/** Exercises the JDK code that loads classes from jars and reflects on them, with a jar of the JDK's own. */
final class LoadingWarmup {
  private static final int JARS_OF_A_PROGRAM = 10;

  private final File jar;
  private final List<String> names = new ArrayList<>();
  private final URLStreamHandler jarHandler;

  LoadingWarmup() throws IOException, ReflectiveOperationException {
    Object home = Internals.method(Internals.type("jdk.internal.util.StaticProperty"), "javaHome").invoke(null);
    jar = new File((String) home, "lib/jrt-fs.jar");
    // Looking the handler up by name would fix it for good, and a program may still install its own.
    Class<?> handler = Internals.type("sun.net.www.protocol.jar.Handler");
    jarHandler = (URLStreamHandler) Internals.unlocked(handler.getConstructor()).newInstance();
    // The first use of a jar reads settings, so a program that has not come from one may still change them.
    if (Internals.isInitialized(JarFile.class) && jar.isFile()) {
      try (JarFile file = new JarFile(jar)) {
        for (JarEntry entry : Collections.list(file.entries())) {
          if (entry.getName().endsWith(".class")) {
            names.add(entry.getName().replace(".class", "").replace('/', '.'));
          }
        }
      }
    }
  }

  /** Loads and links every class anew, and initializes none. Returns a number only so that the work has a use. */
  int run() throws IOException, ClassNotFoundException {
    if (names.isEmpty()) {
      return 0;
    }
    int sum = 0;
    try (Loader loader = new Loader(jar.toURI().toURL(), jarHandler)) {
      for (String name : names) {
        sum += reflect(Class.forName(name, false, loader));
        sum += loader.findResource(name.replace('.', '/') + ".class").toString().length();
        // On a long class path, most look-ups fail.
        for (int miss = 0; miss < JARS_OF_A_PROGRAM; miss++) {
          sum += loader.findResource(name) == null ? 0 : 1;
        }
      }
    }
    try (JarFile file = new JarFile(jar)) {
      sum += Collections.list(file.entries()).size() + file.getManifest().getMainAttributes().size();
    }
    return sum;
  }

  /** Reads the index of the JDK's own classes, if that is open already, as each search for one of them does. */
  static int readImageIndex() throws ReflectiveOperationException {
    Class<?> factory = Internals.optionalBootType("jdk.internal.jimage.ImageReaderFactory");
    if (!Internals.isInitialized(factory)) {
      return 0;
    }
    Object reader = Internals.method(factory, "getImageReader").invoke(null);
    Method find = Internals.method(reader.getClass(), "findLocation", String.class, String.class);
    int sum = 0;
    for (Object found : Internals.instances(Class.class)) {
      String name = ((Class<?>) found).getName().replace('.', '/') + ".class";
      Object location = find.invoke(reader, "java.base", name);
      sum += location == null ? 0 : Internals.method(location.getClass(), "getFullName").invoke(location).hashCode();
    }
    return sum;
  }

  private static int reflect(Class<?> type) {
    int sum = type.getMethods().length + type.getDeclaredConstructors().length + type.getSimpleName().length();
    for (Method method : type.getDeclaredMethods()) {
      sum += method.getGenericParameterTypes().length + method.getParameterTypes().length + method.hashCode();
    }
    for (Field field : type.getDeclaredFields()) {
      sum += field.getGenericType().getTypeName().length() + field.getModifiers();
    }
    return sum + type.getGenericInterfaces().length + type.getPackageName().length();
  }

  private final class Loader extends URLClassLoader {
    Loader(URL jar, URLStreamHandler handler) {
      super(new URL[] {jar}, ClassLoader.getPlatformClassLoader(), protocol -> handler);
    }

    /** A permission for the jar's file would load the security settings, which a program may still choose. */
    @Override
    protected PermissionCollection getPermissions(CodeSource source) {
      return new Permissions();
    }

    @Override
    protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
      if (!names.contains(name)) {
        return super.loadClass(name, resolve);
      }
      try {
        // The parent has classes of the same names, and it is the search that fails which programs repeat.
        return super.loadClass("absent." + name, resolve);
      } catch (ClassNotFoundException expected) {
        Class<?> loaded = findLoadedClass(name);
        return loaded != null ? loaded : findClass(name);
      }
    }
  }
}
