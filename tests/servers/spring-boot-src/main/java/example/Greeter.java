package example;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** An ordinary Spring Boot application. It knows nothing of the launcher. */
@SpringBootApplication
@RestController
public class Greeter {
  public static void main(String[] args) {
    SpringApplication.run(Greeter.class, args);
  }

  @GetMapping("/")
  String greet() {
    return "Hello from pid " + ProcessHandle.current().pid() + "\n";
  }
}
