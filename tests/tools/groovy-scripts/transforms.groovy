import groovy.transform.*

@Canonical @Sortable class Shelf { String label; int depth }
@Immutable class Point { int x, y }
@Singleton class Registry { def entries = [] }
class Stack {
    @Delegate(interfaces = false) StringBuffer text = new StringBuffer()
    @Lazy def top = { println 'computed'; 1 }()
}

@Field int calls = 0
@Memoized long fibonacci(int n) { calls++; n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2) }

println([new Shelf('b', 1), new Shelf('a', 2)].sort())
try { new Point(1, 2).x = 3 } catch (ReadOnlyPropertyException e) { println e.message }
println Registry.instance.entries << 'only'
println new Stack().with { [it.top, it.top, it.append('x')] }
println([fibonacci(40), calls])
