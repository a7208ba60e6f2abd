<project name="filters" default="all">
  <property name="version" value="8"/>
  <target name="all">
    <copy file="data/letter.in" tofile="letter.txt">
      <filterset><filter token="NAME" value="@FIRST@ Lovelace"/><filter token="FIRST" value="Ada"/></filterset>
      <filterchain><expandproperties/></filterchain>
    </copy>
    <concat>
      <filelist files="letter.txt data/fruit.txt"/>
      <filterchain>
        <striplinecomments><comment value="#"/></striplinecomments>
        <tokenfilter><replaceregex pattern="p+" replace="[\0]" flags="g"/></tokenfilter>
        <sortfilter/>
        <tailfilter lines="5"/>
      </filterchain>
    </concat>
    <fixcrlf file="letter.txt" eol="crlf"/>
  </target>
</project>
