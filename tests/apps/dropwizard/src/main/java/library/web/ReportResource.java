package library.web;

import jakarta.validation.constraints.Positive;
import jakarta.ws.rs.DefaultValue;
import jakarta.ws.rs.GET;
import jakarta.ws.rs.Path;
import jakarta.ws.rs.Produces;
import jakarta.ws.rs.QueryParam;
import jakarta.ws.rs.core.MediaType;
import java.util.List;
import library.shelf.Book;
import library.shelf.Books;

@Path("/report")
@Produces(MediaType.APPLICATION_JSON)
public final class ReportResource {
    public record Report(String banner, List<Book> books, int authors) {}

    private final Books books;

    public ReportResource(Books books) {
        this.books = books;
    }

    @GET
    public Report report(@QueryParam("since") @DefaultValue("1850") @Positive int since) {
        return new Report(Banner.text(), books.since(since), books.authors());
    }
}
