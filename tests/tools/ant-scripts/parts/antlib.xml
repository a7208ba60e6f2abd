<antlib xmlns:current="ant:current">
  <taskdef name="count" classname="Count"/>
  <macrodef name="twice">
    <sequential><current:count label="one"/><current:count label="two"/></sequential>
  </macrodef>
</antlib>
