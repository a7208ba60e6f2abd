(def jar (.toURL (.toURI (java.io.File. "counter.jar"))))

(dotimes [_ 2]
  (with-open [loader (java.net.URLClassLoader. (into-array [jar]))]
    (println (.invoke (.getMethod (.loadClass loader "Counter") "next" nil) nil nil))))

(.addURL (.getContextClassLoader (Thread/currentThread)) jar)
(println (Counter/next) (Counter/next))
