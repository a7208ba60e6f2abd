// The compiler has fast paths for numbers whose metaclass is untouched.
int add(int a, int b) { a + b }

println add(2, 3)
Integer.metaClass.plus = { Integer other -> delegate * other }
Integer.metaClass.asBoolean = { -> true }
String.metaClass.div = { String child -> "$delegate/$child" }
def two = 2
println([add(2, 3), two + 4, 'usr' / 'bin', 0.asBoolean()])
println([1 / 3, 2**70, 7 % 4, 0.1 + 0.2])
