import org.codehaus.groovy.control.CompilerConfiguration

abstract class Rules extends Script {
    def allow(who) { "allowed $who" }
}

def binding = new Binding(user: 'ada')
def shell = new GroovyShell(this.class.classLoader, binding, new CompilerConfiguration(scriptBaseClass: Rules.name))
shell.evaluate('verdict = allow(user); name = this.class.name')
println binding.variables
println Eval.xy(6, 7, 'x * y')
println([1, 2].collect { new GroovyClassLoader().parseClass("class Shelf { static depth = $it }").depth })
println new GroovyScriptEngine('lib').loadScriptByName('Shelf.groovy').newInstance().origin()
