<project name="programs">
  <target name="compile">
    <mkdir dir="out"/>
    <javac srcdir="programs" destdir="out" includeantruntime="false"/>
  </target>
  <target name="in-process" depends="compile">
    <java classname="Probe" classpath="out"><arg line="one 'two words'"/><sysproperty key="mode" value="test"/></java>
    <java classname="Probe" classpath="out" outputproperty="said"><arg file="data"/></java>
    <echo>${said}</echo>
  </target>
  <target name="forked" depends="compile">
    <java classname="Probe" classpath="out" fork="true" resultproperty="status" error="errors.txt" inputstring="given">
      <env key="FLAVOUR" value="plum"/>
      <sysproperty key="mode" value="forked"/>
    </java>
    <input addproperty="line"/>
    <echo>status ${status}, then ${line}</echo>
  </target>
  <target name="commands">
    <exec executable="sort" input="data/fruit.txt" output="sorted.txt"/>
    <exec executable="sh" dir="data" resultproperty="status" errorproperty="complaint"><arg value="-c"/><arg value="pwd; echo oh &gt;&amp;2; exit 3"/></exec>
    <exec executable="no-such-program" failifexecutionfails="false"/>
    <apply executable="wc" dir="data" relative="true"><arg value="-l"/><filelist dir="data" files="fruit.txt letter.in"/></apply>
    <echo>${status} ${complaint}</echo>
  </target>
</project>
