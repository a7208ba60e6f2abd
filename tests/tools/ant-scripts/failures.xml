<project name="failures">
  <target name="with-status"><fail status="42" message="on purpose" unless="forgiven"/></target>
  <target name="missing-file"><copy file="absent.txt" todir="out"/></target>
  <target name="unknown-task"><announce what="a macro that only the recipe's sample has"/></target>
  <target name="unknown-attribute"><mkdir folder="out"/></target>
  <target name="survivor"><echo>still here</echo></target>
  <target name="nested"><retry retrycount="1"><antcall target="missing-file"/></retry></target>
</project>
