// The recipe's samples call all of these.
Collection.metaClass.collect = { Closure each -> 'collected' }
Iterable.metaClass.join = { String separator -> 'joined' }
CharSequence.metaClass.padRight = { Number width -> 'padded' }
String.metaClass.toInteger = { -> -1 }
Map.metaClass.findAll = { Closure test -> 'found' }
File.metaClass.readLines = { -> ['stub'] }

println([1, 2].collect { it })
println([1, 2].join(', '))
println 'a'.padRight(6)
println 'x'.toInteger()
println([a: 1].findAll { key, value -> true })
println new File('absent').readLines()
