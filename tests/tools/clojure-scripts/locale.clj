(import '(java.time Instant ZoneId) '(java.util Date Locale) 'java.text.NumberFormat)

(println (str (Locale/getDefault)) (str (ZoneId/systemDefault)))
(println (format "%,.2f %tA %<tB %<tR" 12345.678 (Date. 1700000000000)))
(println (str (Date. 0)) (str (.atZone (Instant/ofEpochSecond 0) (ZoneId/systemDefault))))
(println (clojure.string/upper-case "title") (clojure.string/lower-case "TITLE"))
(prn (.format (NumberFormat/getPercentInstance) 0.25) (Date. 0) (java.sql.Timestamp. 0))
