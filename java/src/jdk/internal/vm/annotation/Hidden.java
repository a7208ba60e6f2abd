package jdk.internal.vm.annotation;

import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;

/** Stack traces leave this method out, since JDK 13. HotSpot knows it by name; this file is only for javac. */
@Retention(RetentionPolicy.RUNTIME)
public @interface Hidden {}
