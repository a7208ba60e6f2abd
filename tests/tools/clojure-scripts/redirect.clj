(let [original System/out
      captured (java.io.ByteArrayOutputStream.)]
  (System/setOut (java.io.PrintStream. captured true))
  (.println System/out "through System.out")
  (println "*out* still has the first stream")
  (System/setOut original)
  (prn (str captured)))

(with-open [log (java.io.FileWriter. "log.txt")]
  (binding [*out* log] (println "logged")))
(prn (with-in-str "given" (read-line)))
(doto (Thread. #(.write (.getRawRoot #'*err*) "from a thread\n")) .start .join)
(.flush *err*)
