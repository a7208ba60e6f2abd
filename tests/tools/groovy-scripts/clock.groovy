long started = args[0].toLong() * 1000
long now = new Date().time
println started <= now && now < started + 600000
// The JVM's start time is rounded, so it gets some slack.
println java.lang.management.ManagementFactory.runtimeMXBean.startTime >= started - 2000

long before = System.nanoTime()
def fired = new java.util.concurrent.CountDownLatch(1)
def timer = new Timer()
timer.runAfter(50) { println Thread.currentThread().name; fired.countDown() }
fired.await()
timer.cancel()
println System.nanoTime() - before > 40000000
