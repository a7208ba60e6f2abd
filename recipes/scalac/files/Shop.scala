package shop

import scala.annotation.tailrec
import scala.collection.mutable
import scala.util.{Failure, Success, Try}

sealed trait Kind { def percent: Int = 0 }
case object Book extends Kind
final case class Taxed(override val percent: Int) extends Kind

case class Item(name: String, kind: Kind, cents: Long = 100L) {
  lazy val price: Double = cents * (100 + kind.percent) / 10000.0
}

trait Show[A] { def show(value: A): String }

class Stock[A](implicit shown: Show[A]) {
  private val counts = mutable.Map.empty[A, Int]

  def add(things: A*): Unit = things.foreach(thing => counts(thing) = counts.getOrElse(thing, 0) + 1)

  def lines: List[String] = (for ((thing, count) <- counts.toList if count > 0) yield s"$count ${shown.show(thing)}").sorted
}

object Shop {
  implicit val showItem: Show[Item] = new Show[Item] {
    def show(item: Item): String = item match {
      case Item(name, Book, _) => name.toUpperCase
      case Item(name, Taxed(rate), _) if rate > 10 => f"$name ${item.price}%.2f"
      case other => other.toString
    }
  }

  @tailrec
  def total(items: List[Item], sum: Long): Long = items match {
    case Nil => sum
    case head :: rest => total(rest, sum + head.cents)
  }

  def main(arguments: Array[String]): Unit = {
    val items = List(Item("saw", Taxed(20), 1999), Item(name = "atlas", kind = Book))
    val stock = new Stock[Item]
    items.foreach(item => stock.add(item, item.copy(cents = 1)))
    var round = 0
    while (round < 2) round += 1
    Try(arguments.headOption.map(_.toInt).getOrElse(round)) match {
      case Success(limit) => stock.lines.take(limit).foreach(println)
      case Failure(cause) => throw new IllegalArgumentException("no number", cause)
    }
    println(items.groupBy(_.kind).map { case (kind, same) => kind -> total(same, 0) }.mkString(", "))
  }
}
