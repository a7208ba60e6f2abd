(defmethod print-method java.util.Date [date out] (.write out (str "<" (.getTime date) " ms>")))
(defmethod print-method clojure.lang.Ratio [ratio out] (.write out (str (double ratio))))
(defmethod print-method clojure.lang.Keyword [k out] (.write out (.toUpperCase (name k))))
(defmethod print-method Long [n out] (.write out (str n "L")))
(defmethod print-method ::secret [_ out] (.write out "***"))

(prn (java.util.Date. 0) 1/2 {:count 3} (with-meta [1] {:type ::secret}))
(println [:a 1])
