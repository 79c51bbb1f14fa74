CREATE SCHEMA catalog;
SET search_path = catalog, public;

-- `planner` is EXPLAIN's figure, and every model answers every function.
SELECT est_rows(query, 'planner') = explained(query) AS same FROM unnest(ARRAY[
    'SELECT * FROM orders o JOIN visits v USING (customer)', 'SELECT DISTINCT city, country FROM customers']) query;
SELECT est_join_card('orders', 'customer', 'visits', 'customer', 'planner') = explained('SELECT FROM orders JOIN visits USING (customer)') AS same;
SELECT name, round(est_join_card('orders', 'customer', 'customers', 'id', name)) AS join,
    round(est_project_size('orders', '{status}', name)) AS project,
    est_compression_factor('customers', 'id', 0.25, name)::numeric(3, 2) AS compression
FROM est_models WHERE name <> 'synopsis';

-- A three-way join on a skewed key is right, and the same in every order.
SET join_collapse_limit = 1;
SELECT count(DISTINCT est_rows(query, 'frequency')) AS figures, min(near(query, 'frequency', 1.05)) FROM unnest(ARRAY[
    'SELECT FROM (SELECT * FROM orders WHERE status IS NULL) o JOIN visits v USING (customer) JOIN customers c ON c.id = o.customer',
    'SELECT FROM customers c JOIN visits v ON c.id = v.customer JOIN orders o ON o.customer = v.customer WHERE status IS NULL',
    'SELECT FROM orders o JOIN customers c ON c.id = o.customer JOIN visits v ON c.id = v.customer WHERE status IS NULL']) query;
RESET join_collapse_limit;

-- Values meet by their own type's equality, across types too.
CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE DOMAIN code AS int CHECK (VALUE >= 0);
CREATE DOMAIN feeling AS mood;
CREATE TABLE a AS
SELECT n::int2 AS i, n::text::varchar(5) AS t, n::text::char(4) AS c, n::numeric(6, 1) AS n, n::float4 AS f,
    date '2020-01-01' + n AS d, (enum_range(NULL::mood))[1 + least(n, 2)] AS e, md5(n::text)::uuid AS u,
    ARRAY[n] AS l, n * interval '1 day' AS s, n::int AS x
FROM (SELECT floor(30 * noise(g, 1) ^ 3)::int FROM generate_series(1, 600) g) t (n);
CREATE TABLE b AS
SELECT n::int8::code AS i, n::text AS t, n::text::char(9) AS c, n::numeric(9, 3) AS n, n::float8 AS f,
    timestamp '2020-01-01' + n * interval '1 day' AS d, (enum_range(NULL::mood))[1 + least(n, 2)]::feeling AS e,
    md5(n::text)::uuid AS u, ARRAY[n] AS l, n * interval '24 hours' AS s, n::numeric AS x
FROM (SELECT floor(40 * noise(g, 2) ^ 2)::int FROM generate_series(1, 900) g) t (n);
ANALYZE a, b;
SELECT col, q(est_join_card('a', col, 'b', col), actual(format('SELECT FROM a, b WHERE a.%s = b.%1$s%s', col, CASE col WHEN 'e' THEN '::mood' END))) < 1.001 AS exact
FROM unnest('{i,t,c,n,f,d,e,u,l,s,x}'::text[]) col;
SELECT near('SELECT FROM a WHERE ' || condition, 'frequency', 1.001), condition FROM unnest(ARRAY[
    'i < 3000000000', 'i > 2.5', $$t < '2'$$, $$c = '1   '$$, 'n = 2', $$d < timestamptz '2020-01-03 12:00'$$,
    $$e > 'sad'$$, $$s <= '48 hours'$$, $$l @> '{1}'$$]) condition;

-- A table that has grown: its rows, and its distinct values if they are many.
CREATE TABLE growing (id int, kind int);
INSERT INTO growing SELECT g, g % 10 FROM generate_series(1, 9040) g;
ANALYZE growing;
SELECT est_project_size('growing', '{id}');
INSERT INTO growing SELECT g, g % 10 FROM generate_series(9041, 18080) g;
SELECT round(est_project_size('growing', '{id}')) AS ids, round(est_project_size('growing', '{kind}')) AS kinds;

-- The cache follows ANALYZE and DDL.
UPDATE growing SET kind = id % 25;
ANALYZE growing;
SELECT round(est_project_size('growing', '{kind}'));
ALTER TABLE growing ALTER kind TYPE text;
SELECT est_project_size('growing', '{kind}');

-- No statistics: NULL with the cause and the cure. An empty table is not unknown.
CREATE TABLE fresh AS SELECT 1 AS a;
SELECT est_rows('SELECT * FROM fresh'), est_join_card('fresh', 'a', 'orders', 'id'), est_compression_factor('fresh', 'a', 0.5);
SELECT model, estimate IS NULL AS is_null, note FROM est_compare('SELECT * FROM fresh') WHERE model IN ('planner', 'frequency');
CREATE TABLE empty (a int);
ANALYZE empty;
SELECT est_rows('SELECT * FROM empty'), est_join_card('empty', 'a', 'orders', 'id'), est_project_size('empty', '{a}');

-- Extended statistics, statistics on an expression, and a key of two columns.
CREATE TABLE places AS SELECT id, country, city, name FROM customers;
CREATE STATISTICS places_city ON country, city FROM places;
CREATE INDEX ON places ((right(name, 1) || country));
CREATE TABLE lines (o int, n int, PRIMARY KEY (o, n));
INSERT INTO lines SELECT g / 3, g % 3 + g / 3 % 90 FROM generate_series(3, 3002) g;
CREATE TABLE parcels AS SELECT o, n FROM lines, generate_series(1, 4);
CREATE MATERIALIZED VIEW done AS SELECT * FROM orders WHERE status = 'done';
ANALYZE places, lines, parcels, done;
SELECT near(query, 'frequency', 1.02), query FROM unnest(ARRAY[
    'SELECT DISTINCT country, city FROM places', $$SELECT FROM places WHERE country = 'c7' AND city = 'city 17'$$,
    $$SELECT FROM places WHERE right(name, 1) || country = '3c3'$$, 'SELECT FROM lines JOIN parcels USING (o, n)',
    'SELECT DISTINCT customer FROM done']) query;
SELECT round(est_join_card('lines', ARRAY['o', 'n'], 'parcels', ARRAY['o', 'n'])), round(est_join_card('lines', '{o,n}', 'parcels', '{o,n}'));

-- Inherited and partitioned tables, with columns in another order, and with no statistics on the parent.
CREATE TABLE parent AS SELECT g % 10 AS k FROM generate_series(1, 1000) g;
CREATE TABLE child (more text) INHERITS (parent);
INSERT INTO child SELECT g % 30 FROM generate_series(1, 3000) g;
CREATE TABLE parts (month int, sensor int) PARTITION BY LIST (month);
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES IN (1);
CREATE TABLE parts_2 (sensor int, month int);
ALTER TABLE parts ATTACH PARTITION parts_2 FOR VALUES IN (2, 3);
INSERT INTO parts SELECT 1 + g % 3, g % (20 + g % 3 * 30) FROM generate_series(1, 9000) g;
ANALYZE parent, child, parts_1, parts_2;
SELECT near(query, 'frequency', 1.01), query FROM unnest(ARRAY[
    'SELECT DISTINCT k FROM parent', 'SELECT DISTINCT k FROM ONLY parent', 'SELECT FROM parent WHERE k < 5',
    'SELECT DISTINCT sensor FROM parts', 'SELECT DISTINCT sensor FROM parts WHERE month = 1',
    'SELECT FROM parts WHERE sensor > 40', 'SELECT FROM parts JOIN parent ON k = sensor',
    'SELECT sensor FROM parts UNION ALL SELECT k FROM parent']) query;

SELECT p -> 'rows' AS rows, p -> 'keys' AS keys, p #> '{columns,vip,common_values}' AS vip FROM est_profile('customers') p;
SELECT rel, rows, note FROM est_tables WHERE rel IN ('orders'::regclass, 'fresh', 'parts') ORDER BY rel::text;
-- 10 countries of equal size have an entropy of ln 10; 99% and 1% have a self-join 1.9604 times the uniform one.
SELECT * FROM est_columns WHERE rel = 'customers'::regclass AND col = 'country';
SELECT top_share, uniformity_error FROM est_columns WHERE rel = 'customers'::regclass AND col = 'vip';
SELECT name, planner, textbook, frequency, synopsis FROM est_foreign_keys WHERE rel = 'orders'::regclass;

-- One estimate is exact and one is twice the count that is passed.
SELECT queries, p50, max, geomean, ms > 0 AS timed FROM est_score('{TABLE orders,TABLE customers}', '{25000,1000}') WHERE model = 'auto';
SELECT queries, max FROM est_score('{TABLE orders,TABLE customers}') WHERE model = 'textbook';

RESET search_path;
SET client_min_messages = warning;
DROP SCHEMA catalog CASCADE;
