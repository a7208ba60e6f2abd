(defprotocol Describe (describe [this]))

(prn (satisfies? Describe "text"))
(extend-protocol Describe
  nil (describe [_] "nothing")
  String (describe [text] (str "text of " (count text)))
  Number (describe [n] (str "number " n))
  java.util.List (describe [items] (mapv describe items))
  Object (describe [_] "something"))
(prn (describe [nil "abc" 1.5 [2] :key]))

(extend-type Long Describe (describe [_] "a long"))
(prn (describe [1 1.5]) (sort (map str (extenders Describe))))
