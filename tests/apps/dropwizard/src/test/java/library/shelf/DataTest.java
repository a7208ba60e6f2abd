package library.shelf;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.util.List;
import org.jdbi.v3.core.Jdbi;
import org.jdbi.v3.sqlobject.SqlObjectPlugin;
import org.junit.jupiter.api.Test;

class DataTest {
    @Test
    void findsBooksByYear() {
        try (var database = Jdbi.create("jdbc:h2:mem:").installPlugin(new SqlObjectPlugin()).open()) {
            Books books = database.attach(Books.class);
            SampleData.fill(books);
            assertEquals(List.of(new Book("Dracula", "Stoker", 1897)), books.since(1890));
            assertEquals(3, books.authors());
        }
    }
}
