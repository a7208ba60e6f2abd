CREATE TABLE route(id INT GENERATED ALWAYS AS IDENTITY, origin VARCHAR(20), goal VARCHAR(20), length INT CHECK (length > 0));
CREATE INDEX leaving ON route(origin);
INSERT INTO route(origin, goal, length) SELECT * FROM CSVREAD('routes.csv');
WITH RECURSIVE trip(place, total) AS (
  SELECT CAST('harbour' AS VARCHAR(20)), 0
  UNION ALL SELECT goal, total + length FROM trip JOIN route ON origin = place
) SELECT place, MIN(total) FROM trip GROUP BY place ORDER BY 2;
SELECT id, goal, RANK() OVER (ORDER BY length) FROM route ORDER BY id;
CALL CSVWRITE('short.csv', 'SELECT * FROM route WHERE length < 5 ORDER BY id');
