<project name="modules" default="all">
  <property name="version" value="7"/>
  <target name="all">
    <subant target="compile"><filelist dir="modules" files="core/build.xml web/build.xml"/></subant>
    <ant dir="modules/web" inheritall="true"/>
    <antcall target="show"><param name="who" value="caller"/></antcall>
    <antcall target="show" inheritall="false"/>
  </target>
  <target name="show"><echo>${who} ${version}</echo></target>
</project>
