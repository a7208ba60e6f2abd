// Compiled code may throw the VM's own exceptions without a message or a trace.
def nothing = null
[{ 1.intdiv(0) }, { nothing.size() }, { (new int[1])[2] }, { [].first() }, { 'x' as Integer }, { 'a'.lenght() },
 { Integer n = [] }, { [1].asImmutable() << 2 }].each { attempt ->
    try {
        attempt()
    } catch (failure) {
        def own = failure.stackTrace.find { it.fileName == 'exceptions.groovy' }
        println "${failure.class.simpleName} at line ${own?.lineNumber}: ${failure.message?.readLines()?.first()}"
    }
}
