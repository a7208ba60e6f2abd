import java.util.concurrent.*
import java.util.concurrent.atomic.AtomicInteger

def total = new AtomicInteger()
def threads = (1..3).collect { n -> Thread.start { 100.times { total.addAndGet(n) } } }
threads*.join()
println([total, threads*.name])

def pool = Executors.newFixedThreadPool(2)
println pool.submit({ Thread.currentThread().name } as Callable).get()
println pool.invokeAll((1..4).collect { n -> ({ n * n } as Callable) })*.get()
pool.shutdown()

Thread.defaultUncaughtExceptionHandler = { thread, failure -> println "$thread.name: $failure.message" } as Thread.UncaughtExceptionHandler
Thread.start('worker') { throw new IllegalStateException('gave up') }.join()
Thread.startDaemon { sleep 600000 }
