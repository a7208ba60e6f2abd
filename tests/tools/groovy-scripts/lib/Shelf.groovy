class Shelf {
    def origin() { 'from the library' }
}
