<project name="questions" default="all">
  <target name="all">
    <input message="Name?" addproperty="name"/>
    <input message="Colour?" validargs="red,green,blue" defaultvalue="red" addproperty="colour"/>
    <echo>${name} likes ${colour}</echo>
  </target>
</project>
