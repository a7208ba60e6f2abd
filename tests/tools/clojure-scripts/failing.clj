(defn withdraw [balance amount]
  (when (> amount balance)
    (throw (ex-info "not enough money" {:balance balance})))
  (- balance amount))

(println (withdraw 10 3))
(println (withdraw 10 30))
