;; Nothing here is defined with def, because a var would stay for every later run.
(let [text (slurp (first *command-line-args*))
      words (->> (re-seq #"[a-z]+" (clojure.string/lower-case text)) (remove #{"the" "a"}))
      counts (frequencies words)
      rows (for [[word n] (sort-by (juxt (comp - val) key) counts) :when (> n 1)]
             {:word word :count n :share (/ n (count words))})]
  (doseq [{:keys [word count share] :or {share 0}} (take 5 rows)]
    (println (format "%-12s %3d %.2f" word count (double share))))
  (prn (into (sorted-map) (map (fn [[k v]] [k (count v)])) (group-by count words)))
  (spit "words.edn" (pr-str (vec (distinct words)))))

(letfn [(steps [^long n]
          (loop [n n taken 0]
            (cond (= n 1) taken
                  (even? n) (recur (quot n 2) (inc taken))
                  :else (recur (inc (* 3 n)) (inc taken)))))]
  (let [state (atom {:longest 0 :seen []})]
    (dotimes [i 20]
      (swap! state #(-> % (update :longest max (steps (inc i))) (update-in [:seen] conj i))))
    (when-let [longest (:longest @state)]
      (println "longest" longest (reduce + (filter odd? (mapcat identity (partition 2 (:seen @state)))))))))

(let [describe (fn ([x] (case x :a "first" :b "second" (str x))) ([x & more] (apply str x more)))
      task (reify java.util.concurrent.Callable (call [_] (describe :a)))
      builder (doto (StringBuilder.) (.append "x") (.append 1))]
  (try
    (println (.call task) (describe 1 2 3) (.toString builder) (clojure.string/join ", " (range 3)))
    (throw (ex-info "expected" {:code 1}))
    (catch clojure.lang.ExceptionInfo failure (println (ex-message failure) (ex-data failure)))
    (finally (flush))))

;; Expanding these runs the code of definitions, and their specs, without defining anything.
(doseq [form '[(defn area "The area." [{:keys [width height]} & [scale]] (* width height (or scale 1)))
               (defn- helper ([] 0) ([x] x))
               (defmacro unless [test & body] (list 'if test nil (cons 'do body)))
               (ns sample.core (:require [clojure.string :as string :refer [join]]) (:import (java.io File)))]]
  (println (first (macroexpand-1 form))))
