package routes
import kotlin.math.abs
import java.util.PriorityQueue
sealed interface Trip{object None:Trip
data class Found(val places:List<String>,val length:Int):Trip}
fun <T:Comparable<T>> Iterable<T>.queue()=PriorityQueue<T>().also{queue->forEach{queue.add(it)}}
fun describe(trip:Trip,separator:String=" to ",unit:String="kilometres",isShort:Boolean=false,limit:Int=10):String=when(trip){
is Trip.None->"no way"
is Trip.Found->if(isShort)"${trip.length}" else trip.places.take(limit).joinToString(separator)+" in ${trip.length} $unit"}
