<stock>
  <item shelf="a" price="12.50" count="3">Lamp</item>
  <item shelf="b" price="4" count="0">Cup</item>
  <item shelf="a" price="30" count="7">Chair</item>
</stock>
