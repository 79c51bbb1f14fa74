CREATE SCHEMA statements;
SET search_path = statements, public;
\pset format unaligned
\pset tuples_only on

CREATE TABLE stock (id serial PRIMARY KEY, shelf int, units int, added date DEFAULT '2024-01-01', label text);
INSERT INTO stock SELECT g, g % 20, g % 7, date '2024-01-01' + g % 100, 'item ' || g FROM generate_series(1, 2000) g;
SELECT setval('stock_id_seq', 5000);
CREATE TABLE delivery AS SELECT g AS id, g % 5 AS units FROM generate_series(1501, 2300) g;
CREATE TABLE sale AS SELECT g % 300 AS item, g AS ticket FROM generate_series(1, 1200) g;
CREATE VIEW low AS SELECT * FROM stock WHERE units < 2;
CREATE TABLE parted (id int, part int) PARTITION BY LIST (part);
CREATE TABLE parted_0 PARTITION OF parted FOR VALUES IN (0);
CREATE TABLE parted_1 PARTITION OF parted FOR VALUES IN (1);
INSERT INTO parted SELECT g, g % 2 FROM generate_series(1, 600) g;
ANALYZE stock, delivery, sale, parted;

-- The rows that a statement really touches, found by running it and rolling it back.
CREATE FUNCTION touched(statement text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE n float8;
BEGIN EXECUTE statement; GET DIAGNOSTICS n = ROW_COUNT; RAISE SQLSTATE 'U0001';
EXCEPTION WHEN SQLSTATE 'U0001' THEN RETURN n; END $$;
CREATE FUNCTION counted(statement text) RETURNS float8 RETURN (SELECT actual FROM est_compare(statement, true) LIMIT 1);

CREATE TABLE writes (id int GENERATED ALWAYS AS IDENTITY, statement text, touched float8);
INSERT INTO writes (statement) VALUES
    ('UPDATE stock SET units = units + 1 WHERE shelf = 3'),
    ('UPDATE stock SET (units, shelf) = (SELECT max(units), 1 FROM delivery d WHERE d.id = stock.id) WHERE id > 1900 RETURNING *'),
    ('UPDATE stock s SET units = (SELECT count(*) FROM sale WHERE item = s.id) WHERE id < 50'),
    ('UPDATE stock s SET units = 0 FROM sale WHERE item = s.id AND shelf < 10'),
    ('WITH sold AS MATERIALIZED (TABLE sale) DELETE FROM stock USING sold, parted p WHERE item = stock.id AND p.id = ticket AND EXISTS (SELECT FROM sale o WHERE o.ticket = stock.id + 1)'),
    ('UPDATE low SET label = NULL WHERE shelf = 0'),
    ('DELETE FROM parted WHERE id > 100'),
    ('DELETE FROM stock'),
    ('INSERT INTO stock (shelf) SELECT units FROM delivery WHERE units > 2'),
    ($$INSERT INTO stock (id, shelf) SELECT nextval('stock_id_seq'), units FROM delivery GROUP BY units$$),
    ('INSERT INTO stock (id, shelf) VALUES (DEFAULT, 1), (DEFAULT, 2), (DEFAULT, 3)'),
    ('INSERT INTO stock (shelf) VALUES (generate_series(1, 4))'),
    ('INSERT INTO stock DEFAULT VALUES'),
    ('INSERT INTO stock SELECT id, 0, units FROM delivery ON CONFLICT (id) DO UPDATE SET units = excluded.units'),
    ('MERGE INTO stock s USING delivery d ON d.id = s.id WHEN MATCHED THEN UPDATE SET units = d.units'),
    ('MERGE INTO stock s USING delivery d ON d.id = s.id WHEN NOT MATCHED THEN INSERT (id) VALUES (d.id)'),
    ('MERGE INTO stock s USING delivery d ON d.id = s.id WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (id) VALUES (d.id)'),
    ('MERGE INTO stock s USING delivery d ON d.id = s.id WHEN MATCHED AND s.units = 0 THEN DO NOTHING WHEN MATCHED AND shelf > 4 THEN DELETE
      WHEN NOT MATCHED AND units IN (SELECT part FROM parted) THEN INSERT (id) VALUES (d.id)'),
    ('MERGE INTO parted p USING (SELECT id - 1000 AS id FROM delivery) d ON d.id + 0 = p.id + 0 WHEN NOT MATCHED THEN INSERT VALUES (d.id, 0)'),
    ('SELECT * FROM stock WHERE shelf = 1 ORDER BY id LIMIT 30 FOR UPDATE SKIP LOCKED'),
    ('SELECT * FROM low JOIN sale ON item = id FOR SHARE OF low'),
    ('UPDATE stock SET units = 9 WHERE id IN (SELECT id FROM stock WHERE shelf = 2 LIMIT 7 FOR UPDATE)'),
    ('WITH gone AS (DELETE FROM stock WHERE shelf < 3 RETURNING id, units) INSERT INTO delivery SELECT * FROM gone WHERE units = 1'),
    ('WITH new AS (UPDATE stock SET units = units + 10 WHERE shelf = 5 RETURNING units * 2 AS twice) SELECT * FROM new WHERE twice > 28'),
    ('WITH new AS (INSERT INTO stock (shelf) SELECT units FROM delivery RETURNING id, shelf) SELECT * FROM new WHERE shelf = 4');
UPDATE writes SET touched = touched(statement);
VACUUM FULL ANALYZE stock, delivery, parted;

-- The count is that of the real statement, and nothing is written, locked or fired on the way.
CREATE FUNCTION complain() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'fired'; END $$;
CREATE TRIGGER complain BEFORE INSERT OR UPDATE OR DELETE ON stock EXECUTE FUNCTION complain();
SELECT last_value AS serial_before FROM stock_id_seq \gset
BEGIN;
SELECT id, touched, counted(statement) = touched, (SELECT count(*) > 0 FROM est_explain(statement, true)),
    (SELECT count(*) > 0 FROM est_report(statement)), (SELECT count(DISTINCT rows) FROM est_race(statement))
FROM writes ORDER BY id;
SELECT pg_current_xact_id_if_assigned() IS NULL, count(*) FILTER (WHERE xmax::text <> '0'), count(*),
    (SELECT last_value = :serial_before FROM stock_id_seq) FROM stock;
COMMIT;
DROP TRIGGER complain ON stock;
SELECT id, q(est_rows(statement), touched) < 1.3 FROM writes WHERE id IN (1, 4, 6, 7, 8, 9, 11, 15, 16, 17, 20) ORDER BY id;

-- What later versions add.
SELECT statement FROM (VALUES
    (17, 'MERGE INTO stock s USING delivery d ON d.id = s.id WHEN NOT MATCHED BY SOURCE AND shelf = 1 THEN DELETE WHEN MATCHED AND d.units = 2 THEN DELETE'),
    (17, 'MERGE INTO low s USING delivery d ON d.id = s.id WHEN NOT MATCHED BY SOURCE THEN DELETE WHEN NOT MATCHED AND d.id > 2200 THEN INSERT (id) VALUES (d.id)'),
    (17, 'WITH m AS (MERGE INTO stock s USING delivery d ON d.id = s.id WHEN NOT MATCHED BY SOURCE THEN DELETE WHEN MATCHED THEN DELETE
          RETURNING merge_action(), s.*, d.units AS came) SELECT * FROM m WHERE came = 1'),
    (18, 'WITH u AS (UPDATE low SET units = 1 WHERE shelf = 1 RETURNING old.units AS was, new, id) TABLE u')
) later (version, statement)
WHERE CASE WHEN current_setting('server_version_num')::int / 10000 >= version THEN counted(statement) <> touched(statement) END;
VACUUM FULL ANALYZE stock;

-- A statement takes its own privileges, and its own policies apply.
CREATE ROLE regress_clerk;
GRANT USAGE ON SCHEMA statements TO regress_clerk;
GRANT SELECT ON stock, delivery TO regress_clerk;
GRANT UPDATE (units) ON stock TO regress_clerk;
GRANT INSERT ON sale TO regress_clerk;
ALTER TABLE stock ENABLE ROW LEVEL SECURITY;
CREATE POLICY sees ON stock FOR SELECT USING (true);
CREATE POLICY changes ON stock FOR UPDATE USING (shelf = 7);
SET ROLE regress_clerk;
SELECT counted(statement), touched(statement) FROM unnest(ARRAY['UPDATE stock SET units = 1 WHERE id > 0', 'SELECT FROM stock FOR UPDATE',
    'UPDATE stock SET units = 1 FROM delivery d WHERE d.id = stock.id', 'INSERT INTO sale SELECT id FROM delivery']) statement;
SELECT error_of(format('SELECT est_rows(%L)', statement)) FROM unnest(ARRAY['UPDATE stock SET shelf = 1', 'DELETE FROM stock WHERE id = $1',
    'SELECT FROM delivery FOR UPDATE', 'INSERT INTO sale TABLE sale', 'UPDATE stock SET units = 1 FROM sale WHERE item = id',
    'WITH d AS (DELETE FROM delivery RETURNING id) TABLE d']) statement;
RESET ROLE;
ALTER TABLE stock DISABLE ROW LEVEL SECURITY;
DROP OWNED BY regress_clerk;
DROP ROLE regress_clerk;
VACUUM FULL ANALYZE stock, sale;

-- EXECUTE, and what else may stand around a statement.
PREPARE on_shelf(int, date) AS SELECT * FROM stock WHERE shelf < $1 AND added >= $2;
PREPARE clear AS DELETE FROM stock WHERE shelf = $1;
SELECT est_rows(statement), counted(statement) FROM unnest(ARRAY[$$EXECUTE on_shelf(2 + 3, '2020-01-01')$$, $$explain analyze execute CLEAR('4');$$,
    'EXECUTE clear(NULL)', 'DECLARE c CURSOR FOR TABLE delivery', 'COPY (TABLE sale) TO STDOUT']) statement;
SELECT est_rows('PREPARE p(int) AS SELECT * FROM stock WHERE shelf = $1');
SELECT error_of(format('SELECT est_rows(%L)', statement)) FROM unnest(ARRAY['EXECUTE nothing(1)', 'EXECUTE clear', 'EXECUTE clear(now())',
    $$EXECUTE clear('x')$$, $$EXECUTE clear(nextval('stock_id_seq'))$$, 'VACUUM stock']) statement;
DEALLOCATE ALL;

-- Texts as pg_stat_statements normalises them are estimated, and with their values put back they give the rows they gave.
CREATE TABLE normalised (id int GENERATED ALWAYS AS IDENTITY, query text, params text[], original text);
INSERT INTO normalised (query, params, original) VALUES
    ('SELECT * FROM stock WHERE added > date $1 - interval $2', '{2024-03-01,3 days}', $$TABLE stock OFFSET 2000 - 42 * 20$$),
    ('SELECT * FROM stock WHERE added < timestamp with time zone $1 + interval $2 day', '{2024-01-01,2}', 'TABLE stock LIMIT 40'),
    ('SELECT * FROM stock WHERE label <> ''é'' AND extract($1 FROM added) = $2', '{month,2}', 'TABLE stock LIMIT 29 * 20'),
    ('SELECT * FROM stock WHERE shelf = $1 AND id = ANY (ARRAY[$2, $3])', '{1,21,22}', 'SELECT 1'),
    ('SELECT sum(CASE WHEN label = $1 THEN $2 ELSE $3 END) FROM stock HAVING count(*) > $4 * $5', '{a,1,0,2,3}', 'SELECT 1'),
    ('SELECT * FROM stock, (VALUES ($1, $2), ($3, $4)) v(a, b) WHERE id = a AND shelf = b', '{1,1,2,3}', 'SELECT 1'),
    ('SELECT * FROM generate_series($1, $2) g JOIN stock ON id = g WHERE added + $3 > added', '{1,5,1}', 'TABLE stock LIMIT 5'),
    ('SELECT date_trunc($1, added), count(*) FROM stock GROUP BY date_trunc(''month'', added) ORDER BY $2::int', '{month,1}', 'TABLE stock LIMIT 4'),
    ('SELECT * FROM stock WHERE $1 IS NULL OR shelf = $1', '{NULL}', 'TABLE stock'),
    ('SELECT * FROM stock WHERE units > $1 ORDER BY id OFFSET $2 ROWS FETCH FIRST $3 ROWS ONLY', '{5.5,280,10}', 'TABLE stock LIMIT 5'),
    ('SELECT $1, ''$1'' FROM stock /* $2 */ WHERE label = $2 OR id = ($3::int[])[$4]', ARRAY['x', $$it's; \ --$$, '{7}', '1'], 'SELECT 1'),
    ('UPDATE stock SET label = $1 WHERE added > now() - $2 AND shelf IN ($3 /*, ... */)', '{x,500 years,3}', 'TABLE stock LIMIT 100');
SELECT id, est_rows(query) >= 0, counted(est_bind(query, params)) = actual(original) FROM normalised ORDER BY id;
SELECT est_bind(query, params) FROM normalised WHERE id IN (1, 4, 10, 11) ORDER BY id;
SELECT est_bind('SELECT * FROM customers WHERE country = $1 AND born > $2', '{c1,NULL}');
SELECT error_of('SELECT ' || call) FROM unnest(ARRAY[$$est_bind('SELECT $1, $2', '{1}')$$, $$est_bind('SELECT 1', '{1}')$$,
    $$est_bind('SELECT * FROM stock WHERE id = $1', '{x}')$$, $$est_bind('SELECT date $1', '{NULL}')$$, $$est_rows('SELECT $1 $2')$$,
    $$est_rows('SELECT * FROM stock WHERE id = ANY (ARRAY[$1]) AND nothing')$$, $$est_rows('SELECT * FROM stock WHERE id = label AND $1')$$,
    $$est_rows('SELECT $70000')$$]) call;

-- A no-break space is a space, except in quotes.
INSERT INTO stock (label) VALUES (U&'a\00A0b');
SELECT counted(replace(query, ' ', U&'\00A0')) FROM unnest(ARRAY[$$SELECT * FROM stock WHERE label = 'a b' -- it's$$,
    $$SELECT id AS "a b" FROM stock WHERE label IN ($x$a b$x$, E'\' ') ;$$, $$SELECT * FROM stock WHERE label = 'item 1'$$]) query;

-- An array's unusable texts are named and passed over.
SELECT queries FROM est_score(ARRAY['TABLE sale', 'VACUUM', NULL, 'SELECT * FROM sale WHERE item = $1', 'SELECT 1 / (item - item) FROM sale',
    'DELETE FROM sale', '<insufficient privilege>']) WHERE model = 'planner';
SELECT queries, max FROM est_score(ARRAY['BEGIN', 'SELECT * FROM sale WHERE item = $1'], '{99,4}') WHERE model = 'planner';
SELECT rel, joins FROM est_analyze(queries => ARRAY['SET work_mem = $1', 'COMMIT', 'TABLE gone', repeat('SELECT ', 20),
    'UPDATE stock SET units = $1 FROM sale WHERE item = id AND added > date $2']) ORDER BY rel::text;

SET client_min_messages = warning;
SELECT est_forget();
RESET search_path;
DROP SCHEMA statements CASCADE;
