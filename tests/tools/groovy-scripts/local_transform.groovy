// A transform must be compiled before the code that uses it.
def loader = this.class.classLoader
['Tracing', 'Traced'].each { loader.loadClass(it) }
println new GroovyShell(loader).evaluate('@Traced def steps(n) { n + 1 }; steps(1)')
