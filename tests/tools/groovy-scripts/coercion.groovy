interface Store { def put(item); def count() }
abstract class Greeter { abstract String name(); String greet() { "hello ${name()}" } }
enum Size { SMALL, LARGE }

def items = []
def store = [put: { items << it }, count: { items.size() }] as Store
store.put('tea')
println([store.count(), ({ 'you' } as Greeter).greet(), 'SMALL' as Size, Size.SMALL.next()])
println([[3, 1, 3] as SortedSet, '12' as BigDecimal, [1, 2] as int[], 65 as char])
println(['bb', 'a'].toSorted({ a, b -> a.size() <=> b.size() } as Comparator))
