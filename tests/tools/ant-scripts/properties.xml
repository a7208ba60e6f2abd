<project name="properties" default="all">
  <property name="owner" value="nobody"/>
  <property file="build.properties" prefix="app"/>
  <xmlproperty file="data/prices.xml" collapseattributes="true"/>
  <loadproperties srcfile="build.properties"><filterchain><prefixlines prefix="old."/></filterchain></loadproperties>
  <target name="all">
    <echo>${owner} ${label} ${app.version} ${old.title} ${prices.item.name} $${escaped} ${version}</echo>
    <propertyfile file="counter.properties"><entry key="builds" type="int" default="41" operation="+"/></propertyfile>
    <replaceregexp file="counter.properties" match="^#.*" replace="" byline="true"/>
    <concat><file file="counter.properties"/></concat>
  </target>
</project>
