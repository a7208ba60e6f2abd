;; Clojure's own protocols remember which classes they have met.
(require '[clojure.core.protocols :as protocols] '[clojure.java.io :as io])

(extend-protocol protocols/CollReduce
  String
  (coll-reduce ([text f] (reduce f (.split text " ")))
               ([text f start] (reduce f start (.split text " ")))))
(prn (reduce conj [] "one two three"))

(extend-protocol io/Coercions
  clojure.lang.Keyword
  (as-file [k] (io/file (str (name k) ".edn")))
  (as-url [k] (io/as-url (io/as-file k))))
(prn (slurp (io/file :numbers)))

(extend-protocol Inst Long (inst-ms* [n] (* 1000 n)))
(prn (inst? 5) (inst-ms 5))
