import org.apache.tools.ant.input.InputHandler;
import org.apache.tools.ant.input.InputRequest;
import org.apache.tools.ant.input.MultipleChoiceInputRequest;

public class LastChoice implements InputHandler {
    public void handleInput(InputRequest request) {
        boolean hasChoices = request instanceof MultipleChoiceInputRequest;
        request.setInput(hasChoices ? ((MultipleChoiceInputRequest) request).getChoices().lastElement() : "robot");
    }
}
