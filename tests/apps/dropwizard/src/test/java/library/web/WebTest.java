package library.web;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.mockito.Mockito.mock;
import static org.mockito.Mockito.when;

import io.dropwizard.testing.junit5.DropwizardExtensionsSupport;
import io.dropwizard.testing.junit5.ResourceExtension;
import java.util.List;
import library.shelf.Book;
import library.shelf.Books;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(DropwizardExtensionsSupport.class)
class WebTest {
    private static final Books BOOKS = mock(Books.class);
    private static final ResourceExtension WEB =
            ResourceExtension.builder().addResource(new ReportResource(BOOKS)).build();

    @Test
    void showsTheBooksAndRefusesANegativeYear() {
        when(BOOKS.since(1850)).thenReturn(List.of(new Book("Kim", "Kipling", 1901)));
        assertTrue(WEB.target("/report").request().get(String.class).contains("Kipling"));
        assertEquals(400, WEB.target("/report").queryParam("since", -1).request().get().getStatus());
    }
}
