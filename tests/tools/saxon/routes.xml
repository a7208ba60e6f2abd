<routes>
  <route from="harbour" to="market" length="4"/>
  <route from="market" to="station" length="3"/>
  <route from="harbour" to="station" length="9"/>
</routes>
