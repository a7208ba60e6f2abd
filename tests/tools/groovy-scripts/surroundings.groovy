println([args as List, binding.variables.keySet(), this.class.name, Thread.currentThread().name])
println([System.getenv('FLAVOUR'), System.getenv().PWD, System.properties['app.mode']])
println([System.getProperty('user.dir'), new File('.').absolutePath, new File('stock.csv').exists()])
println java.nio.file.Paths.get('..').toRealPath()
println this.class.protectionDomain.codeSource.location
println this.class.classLoader.getResource('stock.csv')
