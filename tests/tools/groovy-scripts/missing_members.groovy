class Finder {
    static misses = 0

    def methodMissing(String name, arguments) {
        misses++
        Finder.metaClass."$name" = { Object[] given -> "$name$given" }
        "$name$arguments"
    }

    def propertyMissing(String name) { "no $name" }
}

println([new Finder().byName('a'), new Finder().byName('b'), new Finder().colour, Finder.misses])
Integer.metaClass.propertyMissing = { String unit -> "$delegate $unit" }
CharSequence.metaClass.methodMissing = { String name, arguments -> name }
println 3.apples
try { println 'text'.whatever() } catch (MissingMethodException e) { println "missing $e.method" }
