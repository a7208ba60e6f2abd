def jar = new File('counter.jar').toURI().toURL()
2.times { println new URLClassLoader([jar] as URL[]).loadClass('Counter').next() }

this.class.classLoader.rootLoader.addURL(jar)
2.times { println Class.forName('Counter', true, this.class.classLoader).next() }
