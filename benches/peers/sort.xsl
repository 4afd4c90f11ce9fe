<?xml version="1.0"?>
<!-- The peer: sort every level by `name(), @KEY`, with a missing attribute last. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:param name="key"/>
  <xsl:output encoding="UTF-8"/>
  <xsl:strip-space elements="*"/>

  <xsl:template match="*">
    <xsl:copy>
      <xsl:copy-of select="@* | text()"/>
      <xsl:apply-templates select="*">
        <xsl:sort select="name()"/>
        <xsl:sort select="not(@*[name() = $key])"/>
        <xsl:sort select="@*[name() = $key]"/>
      </xsl:apply-templates>
    </xsl:copy>
  </xsl:template>
</xsl:stylesheet>
