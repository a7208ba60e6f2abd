<project name="selectors" default="all">
  <target name="all">
    <touch file="data/fruit.txt" millis="1000000000000"/>
    <echo file="data/backup.txt~">left out by default</echo>
    <fileset id="chosen" dir="data">
      <or><date millis="1100000000000" when="before"/><contains text="coffee"/><filename name="backup*"/></or>
    </fileset>
    <pathconvert property="names" pathsep=" "><sort><resources refid="chosen"/></sort><flattenmapper/></pathconvert>
    <resourcecount property="count" refid="chosen"/>
    <echo>${count}: ${names}</echo>
    <copy todir="kept"><fileset refid="chosen"/><regexpmapper from="(.*)\.(.*)" to="\2/\1"/></copy>
    <sync todir="mirror"><fileset dir="kept"><size value="50" when="less"/></fileset></sync>
    <checksum file="data/fruit.txt" algorithm="SHA-256"/>
  </target>
</project>
