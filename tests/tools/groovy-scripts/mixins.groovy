class Statistics {
    static mean(Collection self) { self.sum() / self.size() }
}
class Greeting {
    def greet() { 'hello' }
}
class Shelf {}

ArrayList.mixin Statistics
Shelf.mixin Greeting
String.mixin Greeting
println([[1, 2, 6].mean(), new Shelf().greet(), 'text'.greet()])
