<databaseChangeLog xmlns="http://www.liquibase.org/xml/ns/dbchangelog"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:schemaLocation="http://www.liquibase.org/xml/ns/dbchangelog
        http://www.liquibase.org/xml/ns/dbchangelog/dbchangelog-latest.xsd">
  <changeSet id="items" author="clerk">
    <createTable tableName="item">
      <column name="id" type="bigint" autoIncrement="true"><constraints primaryKey="true"/></column>
      <column name="name" type="varchar(20)"><constraints nullable="false"/></column>
      <column name="is_sold" type="boolean" defaultValueBoolean="false"/>
    </createTable>
  </changeSet>
  <changeSet id="samples" author="clerk" context="demo">
    <insert tableName="item"><column name="name" value="bolt"/></insert>
  </changeSet>
  <changeSet id="names" author="clerk" context="live">
    <createIndex tableName="item" indexName="by_name"><column name="name"/></createIndex>
  </changeSet>
</databaseChangeLog>
