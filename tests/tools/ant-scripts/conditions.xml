<project name="conditions" default="all" xmlns:if="ant:if" xmlns:unless="ant:unless">
  <target name="optional" unless="${skip}"><echo>not skipped</echo></target>
  <target name="all" depends="optional">
    <available property="has.primes" classname="Primes"/>
    <available property="has.sources" file="lib" type="dir"/>
    <condition property="state" value="as expected" else="surprising">
      <and>
        <matches string="v1.2" pattern="v\d\.\d"/>
        <not><typefound name="announce"/></not>
        <not><isreference refid="sources"/></not>
      </and>
    </condition>
    <echo if:set="skip">skipped</echo>
    <echo unless:set="has.primes">${state} ${has.sources}</echo>
  </target>
</project>
