<project name="clock">
  <target name="fixed">
    <property name="ant.tstamp.now" value="1700000000"/>
    <tstamp>
      <format property="here" pattern="EEEE d MMMM yyyy HH:mm zzzz"/>
      <format property="there" pattern="EEEE HH:mm" locale="fr,FR" timezone="Asia/Tokyo" offset="1" unit="day"/>
    </tstamp>
    <echo>${DSTAMP} ${TSTAMP} ${TODAY}; ${here}; ${there}</echo>
    <touch file="dated" datetime="2020-06-01 12:00" pattern="yyyy-MM-dd HH:mm"/>
    <exec executable="stat"><arg line="-c %Y dated"/></exec>
  </target>
  <target name="now">
    <tstamp><format property="now" pattern="yyyy-MM-dd HH:mm:ss Z"/></tstamp>
    <exec executable="date" output="now.txt"><arg value="--date=${now}"/><arg value="+%s"/></exec>
  </target>
</project>
