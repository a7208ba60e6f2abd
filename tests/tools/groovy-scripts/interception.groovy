class Shelf {
    int total(int extra) { 10 + extra }
}
class Audited implements GroovyInterceptable {
    def invokeMethod(String name, arguments) { 'intercepted ' + name }
    def real() { 'real' }
}

def proxy = ProxyMetaClass.getInstance(Shelf)
def trace = new StringWriter()
proxy.interceptor = new TracingInterceptor(writer: trace)
proxy.use { new Shelf().total(1) }
print trace
println([new Shelf().total(2), new Audited().real()])
