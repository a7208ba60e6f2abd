// Only the seeded line may repeat between runs.
def cards = (1..30).toList()
Collections.shuffle(cards)
println "shuffle $cards"
println "math ${Math.random()}"
println "random ${new Random().nextLong()}"
println "uuid ${UUID.randomUUID()}"
println "local ${java.util.concurrent.ThreadLocalRandom.current().nextLong()}"
println "secure ${new java.security.SecureRandom().nextLong()}"
println "temporary ${File.createTempFile('draft', null).with { it.delete(); it.name }}"
println "seeded ${new Random(1).nextLong()}"
