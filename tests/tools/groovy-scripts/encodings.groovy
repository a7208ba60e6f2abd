println "Grüße, €5 ${'é'.size()} ${java.nio.charset.Charset.defaultCharset()}"
System.err.println 'Grüße'
println System.in.text.collect { it.codePointAt(0) }
new File('default.txt').text = 'Grüße'
new File('wide.txt').write('Grüße', 'UTF-16')
println new File('wide.txt').getText('UTF-16').size()
