def original = System.out
def captured = new ByteArrayOutputStream()
System.out = new PrintStream(captured, true)
println 'captured'
System.out = original
println captured.toString().toUpperCase()

System.in = new ByteArrayInputStream('given'.bytes)
System.err = new PrintStream('errors.txt')
System.err.println System.in.text

out = new PrintWriter('bound.txt')
println 'through the binding'
out.close()
