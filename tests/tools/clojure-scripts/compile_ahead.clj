(.mkdir (java.io.File. "classes"))
(binding [*compile-path* "classes"] (compile 'sample.core))

(prn (sort (remove #(re-find #"__\d" %) (.list (java.io.File. "classes/sample")))))
