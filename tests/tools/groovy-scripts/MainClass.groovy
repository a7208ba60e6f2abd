class MainClass {
    static starts = 0

    static { println 'initialized' }

    static void main(String[] arguments) {
        println "start ${++starts} with ${arguments.join(' and ')}"
    }
}
