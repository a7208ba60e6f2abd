(defn quiet [text] (.length text))
(set! *warn-on-reflection* true)
(defn loud [text] (.length text))
(defn hinted [^String text] (.length text))
(set! *unchecked-math* :warn-on-boxed)
(defn boxed [n] (inc n))

(prn (quiet "a") (loud "ab") (hinted "abc") (boxed 3) (+ Long/MAX_VALUE 1))
