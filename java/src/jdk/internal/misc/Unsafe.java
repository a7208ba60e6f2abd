package jdk.internal.misc;

import java.lang.reflect.Field;

/** The methods that the launcher calls in the JDK's class of this name. This file is only for javac. */
public final class Unsafe {
  private Unsafe() {}

  public static native Unsafe getUnsafe();

  public native boolean shouldBeInitialized(Class<?> type);

  public native long objectFieldOffset(Field field);

  public native long staticFieldOffset(Field field);

  public native Object staticFieldBase(Field field);

  /** JDK 11's name for {@link #getReference}. */
  public native Object getObject(Object holder, long offset);

  public native Object getReference(Object holder, long offset);

  public native byte getByte(Object holder, long offset);

  public native byte getByteVolatile(Object holder, long offset);

  public native short getShort(Object holder, long offset);

  public native int getInt(Object holder, long offset);

  public native long getLong(Object holder, long offset);

  public native int arrayIndexScale(Class<?> arrayType);

  /** JDK 11's name for {@link #putReference}. */
  public native void putObject(Object holder, long offset, Object value);

  public native void putReference(Object holder, long offset, Object value);

  public native void putBoolean(Object holder, long offset, boolean value);

  public native void putByte(Object holder, long offset, byte value);

  public native void putChar(Object holder, long offset, char value);

  public native void putShort(Object holder, long offset, short value);

  public native void putInt(Object holder, long offset, int value);

  public native void putLong(Object holder, long offset, long value);

  public native void putFloat(Object holder, long offset, float value);

  public native void putDouble(Object holder, long offset, double value);
}
