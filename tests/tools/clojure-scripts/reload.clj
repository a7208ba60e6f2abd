(require 'sample.core)
(println (sample.core/describe))

(spit "src/sample/units.clj" "(ns sample.units) (def mile 1852)")
(require 'sample.core)
(println (sample.core/describe))
(require 'sample.core :reload-all)
(println (sample.core/describe))
