<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="text"/>
  <xsl:param name="unit"/>
  <xsl:template match="/">
    <xsl:for-each select="//item">
      <xsl:sort select="@name"/>
      <xsl:value-of select="concat(@name, ' costs ', format-number(@cost, '#,##0.00'), $unit, '&#10;')"/>
    </xsl:for-each>
  </xsl:template>
</xsl:stylesheet>
