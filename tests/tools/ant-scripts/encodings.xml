<?xml version="1.0" encoding="UTF-8"?>
<project name="encodings" default="all">
  <target name="all">
    <echo>Grüße, €5</echo>
    <echo file="default.txt">Grüße</echo>
    <echo file="latin.txt" encoding="ISO-8859-1">Grüße</echo>
    <copy file="latin.txt" tofile="wide.txt" encoding="ISO-8859-1" outputencoding="UTF-16"/>
    <loadfile property="escaped" srcfile="latin.txt"><filterchain><escapeunicode/></filterchain></loadfile>
    <length property="size" file="default.txt"/>
    <echo>${escaped} ${size} ${file.encoding}</echo>
  </target>
</project>
