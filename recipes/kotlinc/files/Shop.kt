package shop

import java.io.File

enum class Kind(val percent: Int) { FOOD(5), BOOK(0), TOOL(20) }

/** Something that can be bought. */
data class Item(val name: String, val kind: Kind, val cents: Long = 100) {
    val price: Double by lazy { cents * (100 + kind.percent) / 10000.0 }
}

sealed class Change {
    class Added(val item: Item) : Change()

    object Cleared : Change()
}

interface Listener<in T> {
    fun notice(event: T)
}

class Stock(private val listener: Listener<Change>? = null) {
    private val counts = mutableMapOf<Item, Int>()

    fun apply(change: Change) {
        when (change) {
            is Change.Added -> counts[change.item] = (counts[change.item] ?: 0) + 1
            Change.Cleared -> counts.clear()
        }
        listener?.notice(change)
    }

    fun lines(): List<String> = counts.filter { it.value > 0 }.map { (item, count) -> "$count ${item.name}" }.sorted()

    companion object {
        const val LIMIT = 3
    }
}

inline fun <T> Iterable<T>.total(amount: (T) -> Long): Long = fold(0L) { sum, each -> sum + amount(each) }

fun main(arguments: Array<String>) {
    val items = listOf(Item("saw", Kind.TOOL, 1999), Item(name = "atlas", kind = Kind.BOOK))
    val stock = Stock(object : Listener<Change> {
        override fun notice(event: Change) = println(event)
    })
    for (index in 0 until Stock.LIMIT) stock.apply(Change.Added(items[index % 2].copy(cents = 1)))
    try {
        arguments.firstOrNull()?.let { File(it).writeText(stock.lines().joinToString("\n")) }
    } catch (failure: java.io.IOException) {
        println(failure.message)
    }
    items.groupBy { it.kind }.forEach { (kind, same) -> println("$kind ${same.total { it.cents }}") }
}
