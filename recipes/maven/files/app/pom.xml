<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>sample</groupId>
    <artifactId>parent</artifactId>
    <version>1.0</version>
  </parent>
  <artifactId>app</artifactId>
  <packaging>pom</packaging>
  <name>app, ${flavour}</name>
  <dependencies>
    <dependency>
      <groupId>sample</groupId>
      <artifactId>core</artifactId>
      <type>pom</type>
      <version>1.0</version>
    </dependency>
  </dependencies>
</project>
