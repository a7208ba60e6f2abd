server:
  type: simple
  applicationContextPath: /
  connector:
    type: http
database:
  driverClass: org.h2.Driver
  url: jdbc:h2:mem:library
  user: sa
