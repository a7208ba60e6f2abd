package library;

import io.dropwizard.configuration.ResourceConfigurationSourceProvider;
import io.dropwizard.core.Application;
import io.dropwizard.core.setup.Bootstrap;
import io.dropwizard.core.setup.Environment;
import io.dropwizard.jdbi3.JdbiFactory;
import library.shelf.Books;
import library.shelf.SampleData;
import library.web.ReportResource;

/** Takes the host and the port to listen on. */
public final class Main extends Application<Settings> {
    public static void main(String[] arguments) throws Exception {
        System.setProperty("dw.server.connector.bindHost", arguments[0]);
        System.setProperty("dw.server.connector.port", arguments[1]);
        new Main().run("server", "library.yml");
    }

    @Override
    public void initialize(Bootstrap<Settings> bootstrap) {
        bootstrap.setConfigurationSourceProvider(new ResourceConfigurationSourceProvider());
    }

    @Override
    public void run(Settings settings, Environment environment) {
        var books = new JdbiFactory().build(environment, settings.database, "books").onDemand(Books.class);
        SampleData.fill(books);
        environment.jersey().register(new ReportResource(books));
    }
}
