<xsl:stylesheet version="3.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="html" indent="yes"/>
  <xsl:template match="/stock">
    <html><body>
      <xsl:for-each-group select="item" group-by="@shelf">
        <h1><xsl:value-of select="upper-case(current-grouping-key())"/></h1>
        <ul><xsl:apply-templates select="current-group()"><xsl:sort select="."/></xsl:apply-templates></ul>
      </xsl:for-each-group>
      <p><xsl:value-of select="format-number(sum(item/(@price * @count)), '0.00')"/></p>
    </body></html>
  </xsl:template>
  <xsl:template match="item[@count = 0]"/>
  <xsl:template match="item">
    <li class="{@shelf}"><xsl:if test="@price > 20">*</xsl:if><xsl:value-of select="."/></li>
  </xsl:template>
</xsl:stylesheet>
