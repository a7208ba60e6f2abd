fun main() {
    println((1..5).map { it * it }.sum())
}
