package trains.web;

/** The class that the benchmark edits. The text is not a constant, so that no other class holds a copy. */
final class Banner {
    private Banner() {}

    static String text() {
        return "edit-0";
    }
}
