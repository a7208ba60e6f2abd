package jdk.internal.vm.annotation;

import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;

/** The JIT takes each element of this array for a constant once it is not zero. HotSpot knows it by name; this file is only for javac. */
@Retention(RetentionPolicy.RUNTIME)
public @interface Stable {}
