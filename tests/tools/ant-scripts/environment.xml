<project name="environment" default="all">
  <property environment="env"/>
  <property name="relative" location="some/../file.txt"/>
  <target name="all">
    <echo>${env.FLAVOUR} ${env.EXTRA} ${env.PWD} ${user.name}</echo>
    <echo>${basedir} ${user.dir} ${relative} ${ant.file} ${ant.project.invoked-targets}</echo>
    <exec executable="sh"><arg value="-c"/><arg value="echo $FLAVOUR $ADDED; pwd"/><env key="ADDED" value="added"/></exec>
  </target>
</project>
