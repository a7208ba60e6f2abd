<project name="record" default="all">
  <target name="all">
    <record name="record.log" action="start" loglevel="verbose"/>
    <echo level="verbose">only in the record</echo>
    <record name="record.log" action="stop"/>
    <echo>only on the console</echo>
  </target>
</project>
