;; Unlike -cp, this works with any way of starting Clojure.
(let [thread (Thread/currentThread)
      loader (clojure.lang.DynamicClassLoader. (.getContextClassLoader thread))]
  (.addURL loader (.toURL (.toURI (java.io.File. "src/"))))
  (.setContextClassLoader thread loader))
