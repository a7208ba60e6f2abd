package library.shelf;

import java.util.List;
import org.jdbi.v3.sqlobject.config.RegisterConstructorMapper;
import org.jdbi.v3.sqlobject.customizer.BindMethods;
import org.jdbi.v3.sqlobject.statement.SqlBatch;
import org.jdbi.v3.sqlobject.statement.SqlQuery;
import org.jdbi.v3.sqlobject.statement.SqlUpdate;

public interface Books {
    @SqlUpdate("create table book (title varchar primary key, author varchar, published int)")
    void createTable();

    @SqlBatch("insert into book values (:title, :author, :published)")
    void add(@BindMethods List<Book> books);

    @SqlQuery("select * from book where published >= :since order by title")
    @RegisterConstructorMapper(Book.class)
    List<Book> since(int since);

    @SqlQuery("select count(distinct author) from book")
    int authors();
}
