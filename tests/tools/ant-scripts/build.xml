<!-- It has the names of the recipe's sample, and other content. -->
<project name="sample" default="all">
  <description>Finds twin primes.</description>
  <property file="build.properties"/>
  <property name="out" location="out"/>
  <path id="sources"><fileset dir="data" includes="*.txt"/></path>
  <macrodef name="announce">
    <attribute name="what"/>
    <attribute name="how" default="quietly"/>
    <sequential><echo>@{how} making @{what}, ${title} ${version}</echo></sequential>
  </macrodef>
  <target name="prepare" description="Makes folders">
    <mkdir dir="${out}/classes"/>
    <echo>${has.sources} ${is.unix}</echo>
  </target>
  <target name="compile" depends="prepare">
    <announce what="classes" how="loudly"/>
    <javac srcdir="src" destdir="${out}/classes" includeantruntime="false"/>
  </target>
  <target name="all" depends="compile" description="Runs the program">
    <jar destfile="${out}/sample.jar" basedir="${out}/classes"/>
    <java classname="Primes" classpath="${out}/sample.jar" failonerror="true"/>
  </target>
  <target name="text">
    <announce what="text"/>
    <concat destfile="all.txt"><path refid="sources"/><filterchain><replacetokens><token key="OTHER" value="x"/></replacetokens></filterchain></concat>
  </target>
</project>
