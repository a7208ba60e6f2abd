<?xml version="1.0" encoding="UTF-8"?>
<configuration>
  <include resource="org/springframework/boot/logging/logback/defaults.xml"/>
  <include resource="org/springframework/boot/logging/logback/console-appender.xml"/>

  <!-- All workers append to this file. Only logrotate rolls it, since each worker would do so again. -->
  <appender name="FILE" class="ch.qos.logback.core.FileAppender">
    <file>${LOGS_DIRECTORY:-.}/greeter.log</file>
    <encoder>
      <pattern>%d %p %logger: %m%n</pattern>
    </encoder>
  </appender>

  <logger name="example" additivity="false">
    <appender-ref ref="FILE"/>
  </logger>
  <root level="INFO">
    <appender-ref ref="CONSOLE"/>
  </root>
</configuration>
