# Not every JDK has jmods to read, so the library's classes stay unknown.
-dontwarn
-dontnote
-dontpreverify
