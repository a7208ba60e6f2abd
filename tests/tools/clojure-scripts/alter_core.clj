(alter-var-root #'frequencies (fn [original] (comp (partial into (sorted-map-by (comp - compare))) original)))
(alter-var-root #'clojure.string/lower-case (constantly (constantly "hushed")))
(alter-meta! #'map assoc :doc "Changed.")
(intern 'clojure.core 'shout (fn [text] (str text "!")))

(println (frequencies "aab") (clojure.string/lower-case "AB") (:doc (meta #'map)) (clojure.core/shout "hey"))
