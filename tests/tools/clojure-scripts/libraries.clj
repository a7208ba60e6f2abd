(require '[clojure.set :as set] '[clojure.zip :as zip] '[clojure.data :as data] '[clojure.xml :as xml]
         '[clojure.pprint :as pprint] '[clojure.repl :as repl])

(prn (set/rename-keys {:a 1} {:a :b}) (data/diff {:a 1 :b 2} {:a 1 :b 3}))
(prn (-> (zip/vector-zip [1 [2]]) zip/down zip/right zip/down (zip/edit inc) zip/root))
(prn (:content (xml/parse (java.io.ByteArrayInputStream. (.getBytes "<a><b c='d'/></a>")))))
(pprint/print-table [{:name "tea" :cost 3} {:name "coffee" :cost 12}])
(binding [pprint/*print-right-margin* 20] (pprint/pprint {:numbers (range 9)}))
(pprint/cl-format true "~R file~:P~%" 21)
(repl/source when-not)
