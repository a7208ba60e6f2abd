package shop
import java.io.File
import kotlin.math.max
data class Item(val name:String,val amount:Int=0)
/** Keeps   count of what is on the shelves. */
class Stock(private val items:MutableList<Item>){
fun add(item:Item){items+=item}
fun largest():Int{var most=0
for(item in items){most=max(most,item.amount)}
return most}
fun report()=items.filter{it.amount>0}.sortedBy{it.name}.joinToString(separator=", ",prefix="[",postfix="]"){"${it.name}: ${it.amount}"}
}
