(def accounts [(ref 1000) (ref 0)])
(defn transfer [] (dotimes [_ 200] (dosync (alter (accounts 0) dec) (commute (accounts 1) inc))))

(let [threads (vec (repeatedly 4 #(Thread. ^Runnable transfer)))]
  (run! #(.start %) threads)
  (run! #(.join %) threads)
  (prn (map deref accounts) (map #(.getName %) threads)))
