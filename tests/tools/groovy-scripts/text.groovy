import java.util.regex.Matcher

println Matcher.lastMatcher
switch ('v2.14') {
    case ~/v(\d+)\.(\d+)/: println Matcher.lastMatcher[0]
}
def n = 1
def lazy = "${-> n} and $n"
n = 2
println lazy
println 'one two'.replaceAll(/\w+/) { it.capitalize() }.center(11, '*')
println(['tea'.bytes.encodeBase64(), 'hello'.tr('el', 'ip'), ['a', 1, [b: null]].inspect()])
