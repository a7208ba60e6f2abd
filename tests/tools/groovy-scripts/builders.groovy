def tree = new NodeBuilder().shop(open: true) {
    shelf(label: 'top') { item 'tea'; item 'coffee' }
    shelf(label: 'bottom')
}
println([tree.shelf*.attribute('label'), tree.shelf[0].item*.text(), tree.children()*.name()])

def settings = new ConfigSlurper('test').parse('''
    server.port = 80
    environments { test { server.port = 8080 } }
''')
println settings.flatten()

def thing = new Expando(name: 'lamp')
thing.describe = { "a $name" }
println thing.describe()
