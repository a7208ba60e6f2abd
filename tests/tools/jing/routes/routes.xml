<routes>
  <route from="harbour" to="market"><length>4.5</length></route>
  <route from="market" to="station"><opened>2020-01-02</opened><length>3</length></route>
</routes>
