(.addShutdownHook (Runtime/getRuntime) (Thread. #(do (spit "hook.txt" "ran") (println "hook"))))

(let [main (Thread/currentThread)]
  (.start (Thread. #(do (.join main) (println "after main") (System/exit 7)))))
(println "main ends")
