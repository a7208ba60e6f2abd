package zygote.fork.reset;

import java.io.Closeable;
import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.nio.file.spi.FileSystemProvider;
import java.security.Provider;
import java.security.Security;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import zygote.fork.Internals;

/**
 * Undoes what a run has set or cached in the JDK's classes that are not reset. Fields that this JDK
 * lacks are skipped. {@link StaleObjects} finds out if one that matters is missing here.
 */
public final class JdkState {
  /** They get the value back that they have at {@code main}. Initializing their classes early does not show. */
  private static final List<String> RESTORED =
      List.of(
          "java.lang.System.security",
          "java.net.URL.factory",
          "java.net.URLConnection.defaultAllowUserInteraction",
          "java.net.URLConnection.defaultUseCaches",
          "java.net.URLConnection.factory",
          "java.nio.charset.Charset.cache1",
          "java.nio.charset.Charset.cache2",
          "java.util.Locale.defaultDisplayLocale",
          "java.util.Locale.defaultFormatLocale",
          "java.util.Locale.defaultLocale",
          "java.util.TimeZone.defaultTimeZone");

  /** They start as null or empty, and so become that again. */
  private static final List<String> CLEARED =
      List.of(
          "java.lang.management.ManagementFactory.platformMBeanServer",
          "java.net.Authenticator.theAuthenticator",
          "java.net.CookieHandler.cookieHandler",
          "java.net.InetAddress.cache",
          "java.net.InetAddress.cachedLocalHost",
          "java.net.InetAddress.expirySet",
          "java.net.ResponseCache.theResponseCache",
          "java.net.URLConnection.defaultCaching",
          "java.net.URLConnection.handlers",
          "java.util.ResourceBundle.cacheList",
          "javax.management.MBeanServerFactory.mBeanServerList",
          "jdk.internal.logger.LoggerFinderLoader.service",
          "sun.net.www.protocol.jar.JarFileFactory.fileCache",
          "sun.net.www.protocol.jar.JarFileFactory.urlCache",
          "zygote.Zygote.afterFork",
          "zygote.Zygote.beforeFreeze");

  private final Map<Field, Object> saved = new HashMap<>();
  private final List<Field> cleared = new ArrayList<>();
  private final Map<Object, Object> urlHandlers = staticValue("java.net.URL.handlers");
  private final Map<Object, Object> savedUrlHandlers = new HashMap<>(urlHandlers);
  private final Map<Object, Object> signalHandlers = staticValue("jdk.internal.misc.Signal.handlers");
  private final Map<Object, Object> savedSignalHandlers = new HashMap<>(signalHandlers);

  public JdkState() throws ReflectiveOperationException {
    for (Field field : find(RESTORED)) {
      saved.put(field, field.get(null));
    }
    cleared.addAll(find(CLEARED));
  }

  public void restore() throws ReflectiveOperationException, IOException {
    for (Map.Entry<Field, Object> entry : saved.entrySet()) {
      entry.getKey().set(null, entry.getValue());
    }
    for (Field field : cleared) {
      if (Internals.isInitialized(field.getDeclaringClass())) {
        clear(field);
      }
    }
    urlHandlers.clear();
    urlHandlers.putAll(savedUrlHandlers);
    restoreSignalHandlers();
    removeSecurityProviders();
    forgetFileSystemProviders();
    Internals.field(Thread.class, "threadLocals").set(Thread.currentThread(), null);
    Internals.field(Thread.class, "inheritableThreadLocals").set(Thread.currentThread(), null);
  }

  private static void clear(Field field) throws ReflectiveOperationException, IOException {
    Object value = field.get(null);
    if (value instanceof Map) {
      for (Object cached : new ArrayList<>(((Map<?, ?>) value).values())) {
        if (cached instanceof Closeable) {
          ((Closeable) cached).close();
        }
      }
      ((Map<?, ?>) value).clear();
    } else if (value instanceof Collection) {
      ((Collection<?>) value).clear();
    } else {
      field.set(null, null);
    }
  }

  private void restoreSignalHandlers() throws ReflectiveOperationException {
    Class<?> handlerType = Internals.type("jdk.internal.misc.Signal$Handler");
    Method handle = Internals.method(handlerType.getNestHost(), "handle", handlerType.getNestHost(), handlerType);
    Object byDefault = Internals.field(handlerType, "SIG_DFL").get(null);
    Map<Object, Object> now = new HashMap<>(savedSignalHandlers);
    now.replaceAll((signal, handler) -> null);
    now.putAll(signalHandlers);
    for (Object signal : now.keySet()) {
      if (now.get(signal) != savedSignalHandlers.get(signal)) {
        handle.invoke(null, signal, savedSignalHandlers.getOrDefault(signal, byDefault));
      }
    }
  }

  /** Listing the providers would load them all, so this looks at those that are loaded. */
  private static void removeSecurityProviders() throws ReflectiveOperationException {
    if (Internals.isInitialized(Internals.type("sun.security.jca.Providers"))) {
      Object list = staticValue("sun.security.jca.Providers.providerList");
      for (Object entry : (Object[]) Internals.field(list.getClass(), "configs").get(list)) {
        Provider provider = (Provider) Internals.field(entry.getClass(), "provider").get(entry);
        if (provider != null && Classes.isReset(provider.getClass())) {
          Security.removeProvider(provider.getName());
        }
      }
    }
  }

  /** The JDK's own stay while they have no file system open, since one of them caches the JDK's class files. */
  private static void forgetFileSystemProviders() throws ReflectiveOperationException {
    List<Object> providers = staticValue("java.nio.file.spi.FileSystemProvider.installedProviders");
    for (Object provider : providers == null ? List.of() : providers) {
      Field open = Internals.optionalField(provider.getClass(), "filesystems");
      if (Classes.isReset(provider.getClass()) || (open != null && !((Map<?, ?>) open.get(provider)).isEmpty())) {
        Internals.field(FileSystemProvider.class, "installedProviders").set(null, null);
        Internals.field(FileSystemProvider.class, "loadingProviders").set(null, false);
      }
    }
  }

  private static List<Field> find(List<String> names) {
    List<Field> fields = new ArrayList<>();
    for (String name : names) {
      Class<?> type = Internals.optionalBootType(name.substring(0, name.lastIndexOf('.')));
      Field field = type == null ? null : Internals.optionalField(type, name.substring(name.lastIndexOf('.') + 1));
      if (field != null) {
        fields.add(field);
      }
    }
    return fields;
  }

  @SuppressWarnings("unchecked")
  private static <T> T staticValue(String name) throws ReflectiveOperationException {
    int dot = name.lastIndexOf('.');
    return (T) Internals.field(Internals.type(name.substring(0, dot)), name.substring(dot + 1)).get(null);
  }
}
