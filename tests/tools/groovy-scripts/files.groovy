new FileTreeBuilder(new File('.')).dir('out') {
    file('a.txt', 'first\n')
    dir('deep') { file('b.txt', 'second\n') }
}
new File('out/a.txt') << new File('stock.csv').text
def found = []
new File('out').eachFileRecurse(groovy.io.FileType.FILES) { found << "$it ${it.length()}" }
println found.sort()

def scratch = File.createTempDir()
new File(scratch, 'note').text = 'kept briefly'
println([scratch.list(), scratch.parent == System.getProperty('java.io.tmpdir'), scratch.deleteDir()])
File.createTempFile('draft', null, new File('out')).deleteOnExit()
println new File('failure.txt').exists()
