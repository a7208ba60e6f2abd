import groovy.transform.CompileStatic

@CompileStatic
class Shelf {
    static int doubled(int n) { n * 2 }
    static String backwards(String text) { text.reverse() }
}

String.metaClass.reverse = { -> 'dynamic' }
println([Shelf.doubled(4), Shelf.backwards('abc'), 'abc'.reverse()])
