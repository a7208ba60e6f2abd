object Broken {
  val count: Int = "none"
  def first(words: List[String]) = words.missing
}
