<project name="redefine" default="all">
  <presetdef name="copy"><copy overwrite="true" verbose="true"/></presetdef>
  <macrodef name="jar">
    <attribute name="destfile"/>
    <sequential><echo>not packing @{destfile}</echo></sequential>
  </macrodef>
  <taskdef name="mkdir" classname="org.apache.tools.ant.taskdefs.Echo"/>
  <defaultexcludes add="**/*.txt"/>
  <filter token="NAME" value="global"/>
  <target name="all">
    <mkdir message="not a folder"/>
    <jar destfile="sample.jar"/>
    <copy todir="copied" filtering="true"><fileset dir="data" includes="*.txt letter.in"/></copy>
  </target>
</project>
