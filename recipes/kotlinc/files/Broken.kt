fun count(words: List<String>): Int {
    val total: Int = "none"
    return words.missing + total
}
