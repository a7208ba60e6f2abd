;; Only the seeded line may repeat between runs.
(println "rand" (rand))
(println "shuffle" (shuffle (range 30)))
(println "uuid" (str (java.util.UUID/randomUUID)))
(println "local" (.nextLong (java.util.concurrent.ThreadLocalRandom/current)))
(println "splittable" (.nextLong (java.util.SplittableRandom.)))
(println "secure" (.nextLong (java.security.SecureRandom.)))
(println "temporary" (.getName (doto (java.io.File/createTempFile "draft" nil) .delete)))
(println "seeded" (.nextLong (java.util.Random. 1)))
