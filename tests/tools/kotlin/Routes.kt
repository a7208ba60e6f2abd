class Edge(val to: String, val length: Int)

val edges = mapOf("harbour" to listOf(Edge("market", 4), Edge("station", 9)), "market" to listOf(Edge("station", 3)))

fun distances(start: String): Map<String, Int> {
    val best = LinkedHashMap<String, Int>()
    val open = arrayListOf(Edge(start, 0))
    while (open.isNotEmpty()) {
        open.sortBy { it.length }
        val next = open.removeAt(0)
        if (next.to in best) continue
        best[next.to] = next.length
        edges[next.to].orEmpty().mapTo(open) { Edge(it.to, it.length + next.length) }
    }
    return best
}

fun main() {
    for ((place, length) in distances("harbour")) println("$place $length")
}
