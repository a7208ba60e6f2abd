<project name="common">
  <dirname property="common.dir" file="${ant.file.common}"/>
  <target name="prepare"><echo>common set-up in ${common.dir}</echo></target>
  <extension-point name="ready" depends="prepare"/>
</project>
