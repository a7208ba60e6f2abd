(defprotocol Shape (area [this]))
(defrecord Shelf [width height]
  Shape (area [_] (* width height)))
(deftype Tally [^:unsynchronized-mutable n]
  clojure.lang.IFn (invoke [_] (set! n (inc n)))
  Object (toString [_] (str "tally " n)))

(def shelf (->Shelf 2 3))
(prn shelf (area shelf) (assoc shelf :depth 1) (Shelf/getBasis))
(prn (= shelf (read-string (pr-str shelf))) (map->Shelf {:width 1}))
(println (str (doto (Tally. 0) (.invoke) (.invoke))))
