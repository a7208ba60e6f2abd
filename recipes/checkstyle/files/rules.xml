<?xml version="1.0"?>
<!DOCTYPE module PUBLIC "-//Checkstyle//DTD Checkstyle Configuration 1.3//EN" "https://checkstyle.org/dtds/configuration_1_3.dtd">
<module name="Checker">
  <property name="severity" value="warning"/>
  <module name="NewlineAtEndOfFile"/>
  <module name="FileLength"/>
  <module name="RegexpSingleline">
    <property name="format" value="\s+$"/>
  </module>
  <module name="TreeWalker">
    <module name="ConstantName"/>
    <module name="DesignForExtension"/>
    <module name="EqualsHashCode"/>
    <module name="FinalParameters"/>
    <module name="HiddenField"/>
    <module name="JavadocVariable"/>
    <module name="MagicNumber"/>
    <module name="RedundantModifier"/>
    <module name="UnusedImports"/>
    <module name="VisibilityModifier"/>
  </module>
</module>
