package library.shelf;

import java.util.List;

public final class SampleData {
    private SampleData() {}

    public static void fill(Books books) {
        books.createTable();
        books.add(List.of(
                new Book("Emma", "Austen", 1815),
                new Book("Middlemarch", "Eliot", 1871),
                new Book("Silas Marner", "Eliot", 1861),
                new Book("Dracula", "Stoker", 1897)));
    }
}
