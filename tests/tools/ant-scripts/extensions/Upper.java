import org.apache.tools.ant.PropertyHelper;
import org.apache.tools.ant.filters.TokenFilter;

public class Upper implements PropertyHelper.PropertyEvaluator, TokenFilter.Filter {
    public Object evaluate(String name, PropertyHelper helper) {
        return name.startsWith("upper:") ? filter(name.substring(6)) : null;
    }

    public String filter(String text) {
        return text.toUpperCase();
    }
}
