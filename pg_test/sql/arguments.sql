-- Queries arrive as people paste them.
SELECT est_rows(query) FROM unnest(ARRAY[
    'SELECT * FROM customers;', E'-- all\r\nSELECT *\r\nFROM customers /* of them */ ;;\r\n', U&'\FEFFSELECT * FROM customers',
    'explain (analyze, buffers) select * from CUSTOMERS', 'EXPLAIN VERBOSE TABLE customers', '(SELECT * FROM customers)',
    E'\tSELECT * FROM customers -- no newline', U&'\00A0 SELECT * FROM customers;\200B']) query;
SELECT est_rows('SELECT * FROM customers WHERE country = $1'), est_rows('SELECT $2 FROM customers WHERE id = $1 LIMIT $3');
SELECT est_rows('TABLE customers', ' Frequency '), est_rows(NULL), est_compression_factor('orders', NULL, 0.5);

-- A column goes by its exact name, else as SQL would read it.
CREATE TEMP TABLE cars AS SELECT g % 2 AS "Make", g % 3 AS make, g % 5 AS "two words" FROM generate_series(1, 60) g;
ANALYZE cars;
SELECT col, round(est_project_size('cars', ARRAY[col])) FROM unnest(ARRAY['Make', '"Make"', 'make', 'MAKE', 'two words', ' "two words" ']) col;

SELECT est_project_size('orders', '{custmer}');
SELECT est_rows('SELECT 1', 'magic');
SELECT est_rows(E'SELECT *\nFROM orders WHERE amont > 1');
SELECT est_rows('TRUNCATE orders');
SELECT error_of('SELECT ' || call) FROM unnest(ARRAY[
    $$est_rows('')$$, $$est_rows('-- nothing')$$, $$est_rows('SELECT 1; SELECT 2')$$, $$est_rows('SELEC 1')$$,
    $$est_rows('EXPLAIN ANALYZE CREATE TABLE t AS TABLE orders')$$, $$est_rows('SELECT 1 INTO t')$$,
    $$est_compression_factor('orders', 'id', 2)$$, $$est_compression_factor('orders_pkey', 'id', 0.5)$$,
    $$est_project_size('orders', '{}')$$, $$est_project_size('orders', '{id,NULL}')$$, $$est_profile(0)$$,
    $$est_join_card('orders', '{id,customer}'::text[], 'visits', '{page}'::text[])$$,
    $$est_join_card('orders', 'status', 'visits', 'page')$$, $$est_score('{SELECT 1}', '{1,2}')$$,
    $$est_advise('SELECT 1', threshold => 0.5)$$, $$est_advise('SELECT 1', time_budget => '-1 s')$$
]) call;

-- Only `run` runs anything, and it never writes.
CREATE TABLE log (n int);
CREATE SEQUENCE counter;
CREATE FUNCTION pg_temp.writes() RETURNS int LANGUAGE sql AS 'INSERT INTO log VALUES (1) RETURNING n';
CREATE FUNCTION pg_temp.sets() RETURNS text LANGUAGE sql AS $$SELECT set_config('work_mem', '77MB', false)$$;
SELECT est_rows('SELECT pg_temp.writes()'), est_rows('WITH d AS (DELETE FROM orders RETURNING 1) SELECT count(*) FROM d');
SELECT error_of(format('SELECT est_compare(%L, run => true)', query)) FROM unnest(ARRAY[
    'SELECT pg_temp.writes()', 'SELECT pg_temp.sets()', $$SELECT nextval('counter')$$, 'SELECT * FROM orders FOR UPDATE',
    'WITH d AS (DELETE FROM orders RETURNING 1) SELECT * FROM d', 'SELECT * FROM orders WHERE id = $1']) query;
SELECT (SELECT count(*) FROM log) AS logged, (SELECT count(*) FROM orders) AS orders, nextval('counter'),
    current_setting('work_mem') <> '77MB' AS unchanged, current_setting('transaction_read_only') AS read_only;
DROP SEQUENCE counter;
DROP TABLE log;

BEGIN READ ONLY;
SELECT actual, q_error FROM est_compare($$SELECT * FROM customers WHERE city LIKE 'city 1%'$$, true) WHERE model = 'auto';
SELECT est_analyze('{customers}');
ROLLBACK;
