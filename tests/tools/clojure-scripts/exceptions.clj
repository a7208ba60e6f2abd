;; Compiled code may throw the VM's own exceptions without a message or a trace.
(defn outcome [f]
  (try (f) (catch Throwable e [(.getSimpleName (class e)) (some? (ex-message e)) (pos? (count (.getStackTrace e)))])))
(defn bottomless [n] (inc (bottomless n)))

(doseq [f [#(inc "1") #(inc nil) #(quot 1 0) #(nth [] 1) #(aget (long-array 1) 2) #(name 5)
           #(+ Long/MAX_VALUE (count "a")) #(subs "a" 3) #(apply inc []) #(bottomless 1)]]
  (prn (outcome f)))
