(require '[clojure.walk :as walk])

(defmacro where [] [(:line (meta &form)) (mapv str (sort (keys &env)))])
(defmacro twice [form] `(let [value# ~form] [value# value#]))
(defmacro defconstants [& names] `(do ~@(map-indexed (fn [i n] `(def ~n ~i)) names)))

(defconstants low high)
(prn (let [a 1 b 2] (where)) (twice high))
(prn (walk/macroexpand-all '(-> x (when-not (cond a b)))))
(prn (eval '(+ low high)) (load-string "(def third 3) (:line (meta #'third))"))
