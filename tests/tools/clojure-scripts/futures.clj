(require '[clojure.core.reducers :as reducers])
(def ^:dynamic *scale* 1)

(prn @(future (.getName (Thread/currentThread))))
(binding [*scale* 10] (prn (doall (pmap #(* *scale* %) (range 8))) @(future *scale*)))
(prn (reducers/fold + (reducers/map inc (vec (range 10000)))))
(prn (deref (promise) 10 :late) (try @(future (/ 1 0)) (catch Exception e (ex-message e))))
(let [tapped (promise)]
  (add-tap #(deliver tapped %))
  (tap> :tapped)
  (prn @tapped))
(shutdown-agents)
