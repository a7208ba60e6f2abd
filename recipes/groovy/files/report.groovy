class Shelf implements Comparable<Shelf> {
    String label
    List<Integer> weights = []

    int total() { weights.sum() ?: 0 }

    int compareTo(Shelf other) { total() <=> other.total() }

    String toString() { "$label holds ${total()}" }
}

def steps(int start) {
    int taken = 0
    for (def n = start; n != 1; taken++) {
        n = n % 2 == 0 ? n.intdiv(2) : 3 * n + 1
    }
    taken
}

if (!args) return

def shelves = (1..4).collect { number -> new Shelf(label: "shelf $number", weights: [number, steps(number + 4)]) }
shelves.sort().reverse().eachWithIndex { shelf, index -> println "${index + 1}. $shelf" }

def words = new File(args[0]).readLines().collectMany { it.tokenize(' .(){}') }.findAll { it ==~ /[a-z]+/ }
def counts = [:].withDefault { 0 }
words.each { counts[it]++ }
println counts.findAll { word, count -> count > 2 }.keySet().sort().join(', ')
println words.groupBy { it.size() }.collectEntries { size, group -> [(size): group.size()] }.sort()

switch (words.inject(0) { sum, word -> sum + word.length() }) {
    case 0..9: println 'few'; break
    default: printf('%s %.1f%n', 'many'.toUpperCase().padRight(6), 10 / 4)
}
try {
    assert shelves*.label.every { it?.startsWith('shelf') }
    'x'.toInteger()
} catch (NumberFormatException failure) {
    new File('failure.txt').text = failure.message
}
