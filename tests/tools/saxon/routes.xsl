<xsl:stylesheet version="3.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output indent="yes"/>
  <xsl:key name="leaving" match="route" use="@from"/>
  <xsl:template match="routes">
    <places flavour="{environment-variable('FLAVOUR')}">
      <xsl:variable name="all" select="."/>
      <xsl:for-each select="distinct-values(route/(@from, @to))">
        <xsl:variable name="routes" select="key('leaving', ., $all)"/>
        <place name="{.}" shortest="{min($routes/@length)}">
          <xsl:value-of select="string-join($routes/@to, ', ')"/>
        </place>
      </xsl:for-each>
    </places>
  </xsl:template>
</xsl:stylesheet>
