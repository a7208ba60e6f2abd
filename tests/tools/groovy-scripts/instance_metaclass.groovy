def special = [1, 2], plain = [1, 2]
special.metaClass.sum = { -> 'special' }
println([special.sum(), plain.sum()])

def events = []
GroovySystem.metaClassRegistry.addMetaClassRegistryChangeEventListener { events << it.classToUpdate.simpleName }
String.metaClass.reverse = { -> 'unreversed' }
println 'abc'.reverse()
GroovySystem.metaClassRegistry.removeMetaClass(String)
println 'abc'.reverse()
println events.count('String')
