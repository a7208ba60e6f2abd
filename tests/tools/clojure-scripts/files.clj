(require '[clojure.java.io :as io])

(io/make-parents "out/deep/copy.edn")
(io/copy (io/file "numbers.edn") (io/file "out/deep/copy.edn"))
(spit "out/deep/copy.edn" ":more\n" :append true)
(with-open [in (io/reader "out/deep/copy.edn")] (prn (doall (line-seq in))))
(prn (sort (map str (file-seq (io/file "out")))) (str (io/as-url (io/file "numbers.edn"))))
(prn (try (slurp "words.edn") (catch java.io.IOException e (ex-message e))))

(let [draft (doto (java.io.File/createTempFile "draft" ".clj" (io/file "out")) .deleteOnExit)]
  (spit draft "(* 6 7)")
  (prn (load-file (str draft))))
