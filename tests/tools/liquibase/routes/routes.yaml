databaseChangeLog:
  - property: {name: table, value: route}
  - changeSet:
      id: routes
      author: planner
      changes:
        - createTable:
            tableName: ${table}
            columns:
              - column: {name: origin, type: varchar(20)}
              - column: {name: goal, type: varchar(20)}
  - changeSet:
      id: lengths
      author: planner
      changes:
        - addColumn:
            tableName: ${table}
            columns:
              - column: {name: length, type: int, defaultValueNumeric: 1}
        - addUniqueConstraint: {tableName: "${table}", columnNames: "origin, goal", constraintName: one_way}
