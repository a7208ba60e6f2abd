def out = new StringBuilder(), err = new StringBuilder()
def child = ['sh', '-c', 'echo $FLAVOUR; pwd; echo oh >&2; exit 3'].execute()
child.waitForProcessOutput(out, err)
println([out, err, child.exitValue()])

print 'ls'.execute(['LC_ALL=C'], new File('lib')).text
new ProcessBuilder('sort', 'stock.csv').inheritIO().start().waitFor()
