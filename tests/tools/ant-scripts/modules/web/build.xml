<project name="sample" default="compile">
  <property name="version" value="web's own"/>
  <target name="compile"><echo>web ${version} in ${basedir}</echo></target>
</project>
