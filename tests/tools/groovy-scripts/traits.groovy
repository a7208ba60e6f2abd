trait Counted {
    int uses
    String use() { uses += 1; "use $uses" }
}
trait Loud {
    String use() { super.use().toUpperCase() }
}
trait Labelled {
    String label() { 'labelled' }
}
class Shelf implements Counted, Loud {}

def shelf = new Shelf()
println([shelf.use(), shelf.use(), shelf instanceof Counted])
println shelf.withTraits(Labelled).label()
