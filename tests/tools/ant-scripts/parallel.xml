<project name="parallel" default="all">
  <target name="all">
    <parallel threadcount="2">
      <sequential>
        <waitfor maxwait="60" maxwaitunit="second"><isset property="ready"/></waitfor>
        <echo>consumed</echo>
      </sequential>
      <sequential><echo>produced</echo><property name="ready" value="yes"/></sequential>
    </parallel>
  </target>
  <target name="one-fails">
    <parallel><echo file="other.txt">finished</echo><fail message="one branch failed"/></parallel>
  </target>
</project>
