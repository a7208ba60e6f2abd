<project name="archives" default="all">
  <target name="all">
    <touch millis="1000000000000"><fileset dir="data"/></touch>
    <zip destfile="data.zip" filesonly="true"><filelist dir="data" files="fruit.txt letter.in"/></zip>
    <tar destfile="data.tar.gz" compression="gzip"><tarfileset file="data/fruit.txt" prefix="pack" filemode="600"/></tar>
    <untar src="data.tar.gz" dest="untarred" compression="gzip"/>
    <unzip src="data.zip" dest="unzipped"><globmapper from="*.in" to="*.txt"/></unzip>
    <jar destfile="data.jar">
      <zipfileset src="data.zip"/>
      <service type="java.lang.Runnable" provider="Job"/>
      <manifest><attribute name="Implementation-Version" value="2"/></manifest>
    </jar>
    <concat><zipentry zipfile="data.jar" name="META-INF/services/java.lang.Runnable"/></concat>
  </target>
</project>
