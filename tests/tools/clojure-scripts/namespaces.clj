(ns shop
  (:refer-clojure :exclude [count])
  (:require [clojure.string :as text]))

(defn count [_] :own)
(defn frequencies [_] :shadowed)
(defn- hidden [] :private)

(in-ns 'user)
(prn (shop/count []) (shop/frequencies []) (#'shop/hidden) (sort (keys (ns-publics 'shop))))
(prn (keys (ns-aliases 'shop)) (find-keyword "longest") (find-keyword "share"))
(remove-ns 'shop)
(prn (find-ns 'shop) (sort (map ns-name (all-ns))))
