package zygote.fork.reset;

import java.lang.reflect.Method;
import java.util.HashMap;
import java.util.Map;
import zygote.fork.Internals;

/** The JDK's packages that a run has had opened or exported to the code on its class path. */
final class OpenedPackages {
  /** By a pair of modules, the packages that the first has given to the second. */
  private final Map<Object, Map<String, Boolean>> grants;

  private final Map<Object, Map<String, Boolean>> earlierGrants = new HashMap<>();
  private final Class<?> pair = Internals.type("java.lang.WeakPairMap$Pair");
  private final Method giver = Internals.method(pair, "first");
  private final Method receiver = Internals.method(pair, "second");

  @SuppressWarnings("unchecked")
  OpenedPackages() throws ReflectiveOperationException {
    Object exports = JdkState.staticValue("java.lang.Module$ReflectionData.exports");
    grants = (Map<Object, Map<String, Boolean>>) Internals.field(exports.getClass(), "map").get(exports);
    grants.forEach((modules, packages) -> earlierGrants.put(modules, new HashMap<>(packages)));
  }

  /** What the JDK has given to the modules of its proxies stays, as those classes do. */
  void close() throws ReflectiveOperationException {
    for (Map.Entry<Object, Map<String, Boolean>> grant : grants.entrySet()) {
      Module from = (Module) giver.invoke(grant.getKey());
      Module to = (Module) receiver.invoke(grant.getKey());
      if (from != null && to != null && from.getLayer() == ModuleLayer.boot() && (!to.isNamed() || to.getLayer() != null)) {
        grant.getValue().clear();
        grant.getValue().putAll(earlierGrants.getOrDefault(grant.getKey(), Map.of()));
      }
    }
  }
}
