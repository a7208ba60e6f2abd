;; Clojure checks its own macros against the same registry.
(require '[clojure.spec.alpha :as s])

(s/def ::age pos-int?)
(s/def ::person (s/keys :req-un [::age]))
(prn (s/valid? ::person {:age 3}) (s/conform (s/cat :n number? :rest (s/* keyword?)) [1 :a]))
(s/explain ::person {:age -1})

(s/fdef clojure.core/when-let :args (s/cat :bindings vector? :body any?))
(prn (try (macroexpand '(when-let [x 1] x x)) :accepted
          (catch Exception e (:clojure.error/phase (ex-data e)))))
