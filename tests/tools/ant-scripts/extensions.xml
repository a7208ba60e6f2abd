<project name="extensions">
  <target name="compile">
    <mkdir dir="plugins"/>
    <javac srcdir="extensions" destdir="plugins" includeantruntime="true"/>
  </target>
  <target name="task-types" depends="compile">
    <taskdef name="farewell" classname="Farewell" classpath="plugins"/>
    <typedef name="upper" classname="Upper" classpath="plugins"/>
    <farewell/>
    <concat><file file="data/fruit.txt"/><filterchain><tokenfilter><upper/></tokenfilter></filterchain></concat>
  </target>
  <target name="property-helper" depends="compile">
    <componentdef name="upper" classname="Upper" classpath="plugins"/>
    <propertyhelper><upper/></propertyhelper>
    <echo>${upper:quiet}</echo>
  </target>
  <target name="no-property-helper"><echo>${upper:quiet}</echo></target>
</project>
