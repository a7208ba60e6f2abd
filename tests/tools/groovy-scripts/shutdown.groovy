addShutdownHook {
    new File('hook.txt').text = 'ran'
    println 'hook'
}
def main = Thread.currentThread()
Thread.start {
    main.join()
    println 'after main'
    System.exit(9)
}
println 'main ends'
