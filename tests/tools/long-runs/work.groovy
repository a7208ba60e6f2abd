def sum = 0L
if (args[0] == 'computing') {
    for (def i = 1L; i < 60000000; i++) sum += i * i % 7
} else if (args[0] == 'throwing') {
    for (def i = 0; i < 1000000; i++) {
        try {
            sum += 12.intdiv(i % 4)
        } catch (ArithmeticException ignored) {
            sum++
        }
    }
} else {
    def recent = [:]
    4000000.times { recent[it % 200000] = "value $it".toString() }
    sum = recent.size()
}
println sum
