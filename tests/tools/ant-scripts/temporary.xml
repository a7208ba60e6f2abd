<project name="temporary" default="all">
  <target name="all">
    <tempfile property="name" prefix="draft" suffix=".tmp"/>
    <tempfile property="created" destdir="." createfile="true" deleteonexit="true"/>
    <echo file="names.txt" append="true">${name}${line.separator}${created}${line.separator}</echo>
  </target>
</project>
