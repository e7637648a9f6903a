<?xml version="1.0" encoding="UTF-8"?>
<configuration>
  <conversionRule conversionWord="oneLine" class="io.shardgate.proxy.cli.OneLineConverter"/>

  <!-- LogFormat finds this by its name, to replace the encoder. -->
  <appender name="stderr" class="ch.qos.logback.core.ConsoleAppender">
    <target>System.err</target>
    <encoder>
      <pattern>%d{"yyyy-MM-dd'T'HH:mm:ss.SSSXXX"} %-5level %logger{0}: %oneLine%n</pattern>
    </encoder>
  </appender>

  <logger name="io.shardgate" level="${SHARDGATE_LOG_LEVEL:-INFO}"/>

  <!-- The MongoDB driver, Netty and the other libraries. -->
  <root level="WARN">
    <appender-ref ref="stderr"/>
  </root>
</configuration>
