package library;

import static org.junit.jupiter.api.Assertions.assertTrue;

import io.dropwizard.testing.ConfigOverride;
import io.dropwizard.testing.junit5.DropwizardAppExtension;
import io.dropwizard.testing.junit5.DropwizardExtensionsSupport;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(DropwizardExtensionsSupport.class)
class ReportTest {
    private static final DropwizardAppExtension<Settings> APP = new DropwizardAppExtension<>(
            Main.class,
            "library.yml",
            ConfigOverride.config("server.connector.bindHost", "127.0.0.1"),
            ConfigOverride.config("server.connector.port", "0"));

    @Test
    void listsTheLaterBooks() {
        String address = "http://127.0.0.1:" + APP.getLocalPort() + "/report?since=1890";
        String report = APP.client().target(address).request().get(String.class);
        assertTrue(report.contains("\"banner\":\"edit-") && report.contains("Dracula"), report);
    }
}
