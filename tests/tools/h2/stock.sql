CREATE TABLE item(id UUID DEFAULT RANDOM_UUID() PRIMARY KEY, name VARCHAR(20) UNIQUE, amount INT, luck DOUBLE DEFAULT RAND());
INSERT INTO item(name, amount) VALUES ('bolt', 40), ('nut', 75), ('washer', 3);
UPDATE item SET amount = amount + 10 WHERE amount < 10;
SELECT name, amount FROM item ORDER BY name;
SELECT SUM(amount) FROM item;
