(import '(java.util ArrayList Collections Comparator) '(java.io Writer))

(definterface Named (^String label []))
(prn (.label (reify Named (label [_] "reified"))))

(let [words (ArrayList. ["ccc" "a" "bb"])]
  (Collections/sort words (reify Comparator (compare [_ a b] (- (count b) (count a)))))
  (prn words))

(let [doubled (proxy [ArrayList] [] (add [item] (proxy-super add item) (proxy-super add item)))]
  (.add doubled 1)
  (prn (vec doubled))
  (update-proxy doubled {"toString" (fn [_] "updated")})
  (prn (str doubled)))

(prn (select-keys (bean (java.io.File. "a/b.txt")) [:name :parent]) (vec (int-array 2 7)))
