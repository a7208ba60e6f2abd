package example;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** An ordinary Spring Boot application. It knows nothing of the launcher. */
@SpringBootApplication
@RestController
public class Greeter {
  private static final Logger log = LoggerFactory.getLogger(Greeter.class);

  private final JdbcTemplate database;

  Greeter(JdbcTemplate database) {
    this.database = database;
  }

  public static void main(String[] args) {
    SpringApplication.run(Greeter.class, args);
  }

  @GetMapping("/")
  String greet() {
    long pid = ProcessHandle.current().pid();
    Long visit = database.queryForObject("insert into visits (pid) values (?) returning id", Long.class, pid);
    String greeting = "Hello, visitor " + visit + ", from pid " + pid;
    log.info(greeting);
    return greeting + "\n";
  }
}
