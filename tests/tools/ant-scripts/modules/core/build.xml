<project name="sample" default="compile">
  <target name="compile"><echo>core ${version} in ${basedir}</echo><echo file="built.txt">core</echo></target>
</project>
