package jdk.internal.vm.annotation;

import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;

/** The JIT always inlines this method. HotSpot knows it by name; this file is only for javac. */
@Retention(RetentionPolicy.RUNTIME)
public @interface ForceInline {}
