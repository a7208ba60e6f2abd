class Bracketing extends DelegatingMetaClass {
    Bracketing(Class type) {
        super(type)
        initialize()
    }

    Object invokeMethod(Object receiver, String name, Object[] arguments) {
        def result = super.invokeMethod(receiver, name, arguments)
        name == 'toUpperCase' ? [result] : result
    }
}

GroovySystem.metaClassRegistry.setMetaClass(String, new Bracketing(String))
println(['many'.toUpperCase(), 'many'.length()])
