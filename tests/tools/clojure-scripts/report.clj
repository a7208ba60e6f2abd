;; It has the names of the recipe's sample, and other content.
(ns sample.core
  (:require [clojure.edn :as string]))

(defn area [side] (* side side))
(defn- helper [file] (string/read-string (slurp file)))
(defmacro unless [test then else] `(if ~test ~else ~then))

(let [numbers (helper (first *command-line-args*))]
  (unless (vector? numbers)
    (println "not numbers:" (take 2 numbers))
    (do (println "total" (reduce + (map area numbers)))
        (spit "words.edn" (pr-str (zipmap numbers (range)))))))
