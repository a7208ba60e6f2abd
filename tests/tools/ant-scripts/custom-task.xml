<project name="custom-task" xmlns:own="urn:own">
  <target name="nested-path">
    <taskdef name="count" classname="Count"><classpath><pathelement location="lib"/></classpath></taskdef>
    <count label="apples"/>
    <count label="pears"/>
  </target>
  <target name="own-path">
    <taskdef name="count" classname="Count"/>
    <count label="a library"/>
  </target>
  <target name="two-loaders">
    <taskdef name="left" classname="Count" classpath="count.jar" loaderref="shared"/>
    <taskdef name="same" classname="Count" loaderref="shared"/>
    <taskdef name="right" classname="Count" classpath="count.jar"/>
    <left label="left"/>
    <same label="the same loader"/>
    <right label="another loader"/>
  </target>
  <target name="antlib">
    <typedef resource="antlib.xml" uri="urn:own"/>
    <own:twice/>
  </target>
</project>
