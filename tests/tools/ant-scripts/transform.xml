<project name="transform" default="all">
  <target name="all">
    <xmlvalidate file="data/prices.xml" lenient="true"/>
    <xslt in="data/prices.xml" style="data/prices.xsl" out="prices.txt"><param name="unit" expression=" EUR"/></xslt>
    <concat><file file="prices.txt"/></concat>
  </target>
</project>
