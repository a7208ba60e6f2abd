<#import "parts.ftli" as parts>
<@parts.page title="Stock">
<#list items as item>
  <li>${item.name?cap_first}: ${item.amount}</li>
</#list>
</@parts.page>
