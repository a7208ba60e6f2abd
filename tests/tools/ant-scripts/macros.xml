<project name="macros" default="all">
  <presetdef name="warn"><echo level="warning" taskname="warn"/></presetdef>
  <macrodef name="announce">
    <attribute name="title"/>
    <text name="note" optional="true" trim="true"/>
    <element name="steps"/>
    <sequential>
      <local name="heading"/>
      <property name="heading" value="== @{title} =="/>
      <warn message="${heading} @{note}"/>
      <steps/>
    </sequential>
  </macrodef>
  <target name="all">
    <announce title="outer">with a note<steps><announce title="inner"><steps><echo>${heading}</echo></steps></announce></steps></announce>
    <echo>afterwards ${heading}</echo>
  </target>
</project>
