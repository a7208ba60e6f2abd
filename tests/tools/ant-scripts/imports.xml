<project name="imports" default="all">
  <import file="parts/common.xml"/>
  <import file="parts/absent.xml" optional="true"/>
  <include file="parts/docs.xml" as="manual"/>
  <target name="prepare" depends="common.prepare"><echo>own set-up</echo></target>
  <target name="check" extensionOf="ready"><echo>checked</echo></target>
  <target name="all" depends="ready, manual.text" description="Does everything"/>
</project>
