(let [started (* 1000 (Long/parseLong (first *command-line-args*)))
      runtime (java.lang.management.ManagementFactory/getRuntimeMXBean)]
  ;; The JVM's start time is rounded, so it gets some slack.
  (prn (<= started (inst-ms (java.util.Date.)) (+ started 600000))
       (<= (- started 2000) (.getStartTime runtime) (System/currentTimeMillis))))
(prn (= (str (.pid (java.lang.ProcessHandle/current))) (.getName (.getCanonicalFile (java.io.File. "/proc/self")))))
(prn (boolean (re-find #"Elapsed time: \d" (with-out-str (time (Thread/sleep 5))))))
