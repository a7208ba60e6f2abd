(defn first-one [])

  (defn second-one [])
(doseq [v [#'first-one #'second-one]]
  (prn (select-keys (meta v) [:name :file :line :column])))
(prn *command-line-args* (.getLineNumber *in*))
