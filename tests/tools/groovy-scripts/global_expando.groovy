println([[].metaClass, ''.metaClass]*.adaptee*.getClass()*.simpleName)
ExpandoMetaClass.enableGlobally()
println([[].metaClass, ''.metaClass]*.adaptee*.getClass()*.simpleName)

Map.metaClass {
    heaviest { -> delegate.max { it.value }.key }
    isLarge { -> delegate.size() > 1 }
}
println([[a: 1, b: 2].heaviest(), new TreeMap(c: 1).isLarge()])
ExpandoMetaClass.disableGlobally()
