<project name="routes" default="dist">
  <property environment="env"/>
  <target name="dist">
    <copy todir="stage"><fileset dir="." includes="*.java"/></copy>
    <jar destfile="routes.jar" basedir="stage"/>
  </target>
  <target name="classes">
    <mkdir dir="classes"/>
    <javac srcdir="." destdir="classes" includeantruntime="false"/>
  </target>
  <target name="show">
    <echo message="${env.FLAVOUR} ${size} ${version} ${basedir} ${user.dir}"/>
  </target>
</project>
