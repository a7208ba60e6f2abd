class Loose {
    static sum(List self) { 'about ten' }
    static plus(Integer self, String word) { "$self $word" }
}

@Category(Number)
class Distances {
    def getKm() { this * 1000 }
}

use(Loose, Distances) {
    println([[4, 5].sum(), 3 + 'apples', 2.km])
    Thread.start { println([4, 5].sum()) }.join()
}
println([[4, 5].sum(), 3 + 'apples'])
use(groovy.time.TimeCategory) { println 90.minutes + 2.seconds }
