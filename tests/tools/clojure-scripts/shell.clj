(require '[clojure.java.shell :refer [sh with-sh-dir]])

(prn (sh "sh" "-c" "echo $FLAVOUR; pwd; echo oh >&2; exit 3"))
(prn (:out (sh "sort" :in "b\na\n")) (with-sh-dir "src" (:out (sh "ls"))))
(prn (:out (sh "/usr/bin/env" :env {"ONLY" "this"})))
(shutdown-agents)
