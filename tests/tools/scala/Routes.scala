case class Edge(to: String, length: Int)

object Routes {
  val edges = Map("harbour" -> Seq(Edge("market", 4), Edge("station", 9)), "market" -> Seq(Edge("station", 3)))

  def distances(open: Seq[Edge], best: Map[String, Int]): Map[String, Int] =
    open.sortBy(_.length).headOption match {
      case None => best
      case Some(Edge(place, length)) =>
        val further = edges.getOrElse(place, Nil).map(edge => Edge(edge.to, edge.length + length))
        distances((open ++ further).filter(_.to != place), best + (place -> length))
    }

  def main(args: Array[String]): Unit =
    for ((place, length) <- distances(Seq(Edge("harbour", 0)), Map())) println(place + " " + length)
}
