(ns sample.core
  (:require [sample.units :as units]))

(println "loading" *file*)

(defn describe [] (str "a mile has " units/mile " metres"))
(defn -main [& arguments] (prn (describe) arguments *command-line-args*))
