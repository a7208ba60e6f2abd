package zygote.fork;

/** Rebinds a few of the JDK's natives. HotSpot allows it silently only under a boot class's frame. */
public final class Overrides {
  private Overrides() {}

  public static void install() {
    rebind(Internals.optionalType("sun.management.VMManagementImpl") != null);
  }

  private static native void rebind(boolean hasManagement);
}
