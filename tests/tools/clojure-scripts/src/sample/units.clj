(ns sample.units)

(def mile 1609)
