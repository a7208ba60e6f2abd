package trains;

import io.micronaut.runtime.Micronaut;

/** Takes the host and the port to listen on. */
public final class Main {
    public static void main(String[] arguments) {
        Micronaut.run(
                Main.class, "--micronaut.server.host=" + arguments[0], "--micronaut.server.port=" + arguments[1]);
    }
}
