// It has the names of the recipe's sample, and other content.
class Shelf {
    int label
    Map weights = [:]

    int total() { 0 + weights.values().sum() }
}

def steps(String text) { text.split(',') as List }

def shelf = new Shelf(label: 7)
new File(args[0]).eachLine { line ->
    def (name, amount) = steps(line)
    shelf.weights[name] = shelf.weights.get(name, 0) + amount.toInteger()
}
println "$shelf.label $shelf.weights ${shelf.total()} ${shelf instanceof Comparable}"
println Shelf.metaClass.properties*.name.sort()
