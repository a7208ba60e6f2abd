<project name="sample" default="all">
  <property name="out" location="out"/>
  <property file="build.properties"/>
  <path id="sources"><fileset dir="src" includes="**/*.java"/></path>

  <macrodef name="announce">
    <attribute name="what"/>
    <sequential><echo message="@{what} of ${ant.project.name} ${version}"/></sequential>
  </macrodef>

  <target name="prepare">
    <mkdir dir="${out}/classes"/>
    <available file="src" type="dir" property="has.sources"/>
    <condition property="is.unix"><os family="unix"/></condition>
    <copy todir="${out}/classes">
      <fileset dir="." includes="*.properties"/>
      <filterset><filter token="NAME" value="sample"/></filterset>
    </copy>
  </target>

  <target name="compile" depends="prepare" if="has.sources" description="Compiles the sources">
    <announce what="classes"/>
    <javac srcdir="src" destdir="${out}/classes" includeantruntime="false" debug="true"/>
  </target>

  <target name="all" depends="compile" description="Packs the classes">
    <jar destfile="${out}/sample.jar" basedir="${out}/classes">
      <manifest><attribute name="Main-Class" value="Primes"/></manifest>
    </jar>
    <unzip src="${out}/sample.jar" dest="${out}/unpacked"/>
    <!-- The archive holds the time, so it differs from run to run. -->
    <delete file="${out}/sample.jar"/>
  </target>

  <target name="text">
    <concat destfile="all.txt"><path refid="sources"/></concat>
    <replace file="all.txt" token="prime" value="number"/>
    <move file="all.txt" tofile="${out}/all.txt"/>
  </target>
</project>
