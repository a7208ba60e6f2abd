<prices>
  <item name="tea" cost="1234.5"/>
  <item name="coffee" cost="3"/>
</prices>
