<project name="docs">
  <target name="prepare"><echo>docs set-up</echo></target>
  <target name="text" depends="prepare" description="Writes the manual"><echo>manual</echo></target>
</project>
