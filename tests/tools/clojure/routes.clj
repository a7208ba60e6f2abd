(ns routes
  (:require [clojure.string :as string]))

(def edges {:harbour {:market 4 :station 9} :market {:station 3}})

(defn distances [start]
  (loop [best {} open [[0 start]]]
    (if-let [[length place] (first open)]
      (if (best place)
        (recur best (rest open))
        (recur (assoc best place length)
               (sort (concat (rest open) (for [[to more] (edges place)] [(+ length more) to])))))
      best)))

(doseq [[place length] (distances :harbour)]
  (println (string/capitalize (name place)) length))
(println *command-line-args* (System/getenv "FLAVOUR"))
