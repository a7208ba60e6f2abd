import org.codehaus.groovy.ast.ASTNode
import org.codehaus.groovy.control.*
import org.codehaus.groovy.transform.*

import static org.codehaus.groovy.ast.tools.GeneralUtils.*

@GroovyASTTransformation(phase = CompilePhase.SEMANTIC_ANALYSIS)
class Tracing implements ASTTransformation {
    void visit(ASTNode[] nodes, SourceUnit source) {
        def method = nodes[1]
        method.code = block(stmt(callThisX('println', args(constX('entering ' + method.name)))), method.code)
    }
}
