def calls = 0
def square = { calls++; it * it }.memoize()
println([square(3), square(3), calls, (square >> { it + 1 })(2), { a, b -> a - b }.rcurry(1)(5)])

def countDown
countDown = { n -> n == 0 ? 'done' : countDown.trampoline(n - 1) }.trampoline()
println countDown(5000)

def settings = [:]
def block = { colour = 'red'; size = 2 }
block.delegate = settings
block.resolveStrategy = Closure.DELEGATE_FIRST
block()
println([settings, ['a', 'b'].collect('x'.&concat), block.class.name])
