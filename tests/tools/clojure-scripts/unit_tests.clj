(ns sample.core-test
  (:require [clojure.test :refer [are deftest is run-tests testing use-fixtures]]))

(use-fixtures :each (fn [run] (println "set-up") (run)))

(deftest arithmetic
  (are [n square] (= square (* n n)) 2 4 3 9)
  (is (thrown? ArithmeticException (/ 1 0)))
  (testing "a wrong expectation" (is (= 5 (+ 2 2)))))

(System/exit (:fail (run-tests)))
