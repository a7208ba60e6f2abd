(println
 (case (first *command-line-args*)
   "computing" (reduce + (map #(mod (* % %) 7) (filter odd? (range 60000000))))
   "throwing" (let [row (vec (range 3))]
                (reduce + (map (fn [i] (try (inc (get row (mod i 4))) (catch NullPointerException _ 1)))
                               (range 20000000))))
   (count (reduce #(assoc %1 (mod %2 200000) (str "value " %2)) {} (range 4000000)))))
