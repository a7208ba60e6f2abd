<project name="compile">
  <mkdir dir="out"/>
  <presetdef name="build"><javac srcdir="client" destdir="out"/></presetdef>
  <presetdef name="run"><java classname="Client" classpath="out" failonerror="true"/></presetdef>
  <target name="with-runtime"><build includeantruntime="true"/><run/></target>
  <target name="without-runtime"><build includeantruntime="false"/></target>
  <target name="nested-path">
    <build><classpath><dirset dir="." includes="limits"/></classpath><compilerarg line="-g:none -Xlint:all"/></build>
    <run/>
  </target>
</project>
