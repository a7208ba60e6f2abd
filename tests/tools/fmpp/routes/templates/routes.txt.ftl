<#list routes?sort_by("length") as route>
${route?counter}. ${route.from?right_pad(10)}${route.to?upper_case} ${route.length}
</#list>
Day ${"2020-01-02T23:04:05Z"?datetime.iso?string("EEEE HH:mm")}
<#list routes as route>
<@pp.changeOutputFile name="${route.from}-${route.to}.txt"/>
${route.length?c}
</#list>
