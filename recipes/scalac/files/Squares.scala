object Squares {
  def main(arguments: Array[String]): Unit = println((1 to 5).map(n => n * n).sum)
}
