<stock>
  <item name="bolt" amount="40"><note>Zinc</note></item>
  <item name="nut" amount="75"/>
</stock>
