def edges = [harbour: [market: 4, station: 9], market: [station: 3]]
def best = [:]
def open = [[place: 'harbour', length: 0]]
while (open) {
    def next = open.min { it.length }
    open.remove(next)
    if (!best.containsKey(next.place)) {
        best[next.place] = next.length
        edges[next.place]?.each { to, more -> open << [place: to, length: next.length + more] }
    }
}
best.each { place, length -> println "${place.capitalize()} $length" }
println "$args ${System.getenv('FLAVOUR')} ${new File('').absolutePath}"
