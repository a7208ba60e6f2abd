import groovy.util.logging.Log
import java.util.logging.*

@Log
class Shelf {
    def fill() {
        log.fine 'details'
        log.warning 'nearly full'
    }
}

System.setProperty('java.util.logging.SimpleFormatter.format', '%4$s %3$s: %5$s%n')
new Shelf().fill()
Logger.getLogger('').with { root -> root.level = Level.FINE; root.handlers*.level = Level.FINE }
new Shelf().fill()
