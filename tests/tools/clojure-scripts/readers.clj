(require '[clojure.edn :as edn])

(set! *data-readers* {'unit/km #(* 1000 %) 'inst #(str "day " %)})
(prn #unit/km 3 #inst "2020-01-01")
(set! *default-data-reader-fn* tagged-literal)
(prn (read-string "#unknown/tag [1 2]"))
(prn (edn/read-string {:readers {'set set}} "[#set [1 1] #uuid \"00000000-0000-0000-0000-000000000001\"]"))
(prn (read-string {:read-cond :allow} "#?(:cljs 1 :clj 2)") ::local)
(prn (binding [*read-eval* false] (try (read-string "#=(+ 1 2)") (catch Exception e (ex-message e)))))
